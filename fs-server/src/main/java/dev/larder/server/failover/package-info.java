/**
 * Chooses the active one of several servers by a lock on their storage, and says for how long it
 * may rely on that. It uses no other package of the server.
 *
 * <p>Internal: not part of Larder's public classes.
 */
@NullMarked
package dev.larder.server.failover;

import org.jspecify.annotations.NullMarked;
