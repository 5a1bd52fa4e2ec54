/** Mounting over ssh, as ordinary users, from an sshd that the tests start. */
@NullMarked
package dev.larder.it.ssh;

import org.jspecify.annotations.NullMarked;
