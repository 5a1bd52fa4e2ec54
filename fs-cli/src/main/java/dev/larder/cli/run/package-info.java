/**
 * {@code larder run}. {@link RemoteCommand} is its end on this machine, and {@link HostCommands}
 * the one in the relay on the host. Between them the mount only passes bytes, over a lane of its
 * ssh connection that never reaches the server. So no key can lead to a command.
 *
 * <p>Internal: not part of Larder's public classes.
 */
@NullMarked
package dev.larder.cli.run;

import org.jspecify.annotations.NullMarked;
