/**
 * Mounting over ssh: logging in, putting Larder on the host, and the relay that runs there.
 *
 * <p>Internal: not part of Larder's public classes.
 */
@NullMarked
package dev.larder.cli.ssh;

import org.jspecify.annotations.NullMarked;
