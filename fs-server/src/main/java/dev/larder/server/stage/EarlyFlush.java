package dev.larder.server.stage;

import dev.larder.protocol.OptionalWork;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Disk;
import java.nio.file.Path;

/**
 * Empties the drive's own cache during a long upload, so that the publish's sync has little left to
 * wait for. Nothing relies on it for durability.
 */
final class EarlyFlush {
  private static final long STEP = 32 << 20;

  private final OptionalWork flushes = new OptionalWork("flush early", Threads.pool("flush"));

  /**
   * Notes that these bytes of an upload are on their way to the drive.
   *
   * @param otherFile a changed file on that drive, and never the upload itself: Linux reports a
   *     failed write to one sync only, which must be the publish's
   */
  void wrote(long start, long end, Path otherFile) {
    if (start / STEP != end / STEP) {
      flushes.offer(() -> Disk.sync(otherFile));
    }
  }
}
