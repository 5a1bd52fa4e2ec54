/**
 * Filesystems against a real server, all in this JVM, so that they need neither root nor FUSE. The
 * tests decide when time passes and when the network fails. They may use the product's released
 * classes, and the entry points that take a clock or a transport.
 */
@NullMarked
package dev.larder.it.injvm;

import org.jspecify.annotations.NullMarked;
