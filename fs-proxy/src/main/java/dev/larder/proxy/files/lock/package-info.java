/**
 * Programs' {@code flock} and {@code fcntl} locks: what is held, and asking the server for more. It
 * builds on {@code open}, since locks publish and refresh views. Internal.
 */
@NullMarked
package dev.larder.proxy.files.lock;

import org.jspecify.annotations.NullMarked;
