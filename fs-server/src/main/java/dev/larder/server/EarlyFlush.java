package dev.larder.server;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Disk;
import java.nio.file.Path;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicBoolean;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Empties the drive's own cache during a long upload, so that the publish's sync has little left to
 * wait for. Nothing relies on it for durability.
 */
final class EarlyFlush {
  private static final Logger LOG = LoggerFactory.getLogger(EarlyFlush.class);
  private static final long STEP = 32 << 20;

  private final Executor worker = Threads.pool("flush");
  private final AtomicBoolean busy = new AtomicBoolean();

  /**
   * Notes that these bytes of an upload are on their way to the drive.
   *
   * @param bystander a changed file on that drive, and never the upload itself: Linux reports a
   *     failed write to one sync only, which must be the publish's
   */
  void wrote(long start, long end, Path bystander) {
    if (start / STEP != end / STEP && busy.compareAndSet(false, true)) {
      worker.execute(() -> flush(bystander));
    }
  }

  private void flush(Path bystander) {
    try {
      Disk.sync(bystander);
    } catch (FsException e) {
      LOG.debug("no early flush: {}", e.getMessage());
    } finally {
      busy.set(false);
    }
  }
}
