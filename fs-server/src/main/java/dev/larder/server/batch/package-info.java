/**
 * Applies the batches of write-back mounts: in order, once, with shared syncs, and by fixed rules
 * where someone else has changed the same thing.
 *
 * <p>Internal: not part of Larder's public classes.
 */
@NullMarked
package dev.larder.server.batch;

import org.jspecify.annotations.NullMarked;
