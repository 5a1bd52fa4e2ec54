/**
 * What mounts have deleted or overwritten, for {@code larder history} and {@code larder restore}.
 * {@link dev.larder.server.archive.Archive} logs each change with the state before it, and keeps
 * the content that it destroys. {@link dev.larder.server.archive.Rewind} starts from the export as
 * it is, and undoes the logged changes in memory. Nothing here changes the export.
 *
 * <p>Internal: not part of Larder's public classes.
 */
@NullMarked
package dev.larder.server.archive;

import org.jspecify.annotations.NullMarked;
