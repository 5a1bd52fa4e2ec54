/**
 * Keeps the bytes that mounts upload ahead of a publish. It owns {@code staging/} in the state
 * directory, and knows a session only by its id.
 *
 * <p>Internal: not part of Larder's public classes.
 */
@NullMarked
package dev.larder.server.stage;

import org.jspecify.annotations.NullMarked;
