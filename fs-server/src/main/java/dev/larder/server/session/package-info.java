/**
 * Knows which mounts are there, until when their leases hold, and which notices they have yet to
 * acknowledge. It owns {@code sessions/}, {@code session-keys/} and {@code servers/} in the state
 * directory, and knows nothing of files.
 *
 * <p>Internal: not part of Larder's public classes.
 */
@NullMarked
package dev.larder.server.session;

import org.jspecify.annotations.NullMarked;
