/**
 * Accepts connections, reads requests within the limits, and hands each to {@code ops}. It touches
 * sockets and threads, never the disk.
 *
 * <p>Internal: not part of Larder's public classes.
 */
@NullMarked
package dev.larder.server.net;

import org.jspecify.annotations.NullMarked;
