/**
 * Serves requests, with one class for each family of them. Apart from write-back's batches, it
 * alone changes the export on a mount's behalf: under the inode locks, with a receipt, and
 * announced to the lease holders.
 *
 * <p>Internal: not part of Larder's public classes.
 */
@NullMarked
package dev.larder.server.ops;

import org.jspecify.annotations.NullMarked;
