/**
 * Makes changes atomic and keeps versions readable: inode locks, intents, receipts, recovery, old
 * bytes for readers, and conflicts. It owns their files in the state directory, and writes to the
 * export only to recover, or to move the mtime of a file that changed unnoticed. It sends nothing
 * to a mount.
 *
 * <p>Internal: not part of Larder's public classes.
 */
@NullMarked
package dev.larder.server.store;

import org.jspecify.annotations.NullMarked;
