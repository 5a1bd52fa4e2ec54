/**
 * What mounts have deleted or overwritten, for {@code larder history} and {@code larder restore}.
 * {@link dev.larder.server.archive.Archive} logs each change with the state before it, and keeps
 * the content that it destroys. {@link dev.larder.server.archive.Rewind} starts from the export as
 * it is, and undoes the logged changes in memory. Its only change to the export is to move a
 * deleted file out, in place of the unlink.
 *
 * <p>Internal: not part of Larder's public classes.
 */
@NullMarked
package dev.larder.server.archive;

import org.jspecify.annotations.NullMarked;
