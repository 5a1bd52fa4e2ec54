package dev.larder.proxy.cache;

import dev.larder.protocol.OptionalWork;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import java.nio.file.Path;
import java.util.concurrent.Executor;

/**
 * Frees the memory of a large copy's file behind a program that reads or writes it through. The
 * kernel has those bytes as pages of the mount's file by then, and would otherwise keep them twice.
 * Pages that have just been freed also cost far less to fill than new ones.
 */
public final class ServedPages {
  private static final long SMALLEST_FILE = 64 << 20;
  private static final long SMALLEST_UPLOAD = 32 << 20;
  private static final long STEP = 8 << 20;

  /** A page goes only once it is on the disk, so each step also returns to several before it. */
  private static final long REACH = 8 * STEP;

  private final CacheDir directory;
  private final OptionalWork drops;

  public ServedPages(CacheDir directory, Executor workers) {
    this.directory = directory;
    drops = new OptionalWork("free served pages", workers);
  }

  /** Notes that the kernel has been given these bytes. */
  public void served(Copy copy, long start, long end) {
    long passed = end / STEP * STEP;
    if (passed > start && copy.size() >= SMALLEST_FILE) {
      drops.offer(() -> drop(directory.data(copy.id), behind(passed)));
    }
  }

  /**
   * Notes that a writer has passed these bytes of unsent work.
   *
   * @param summed bytes that have checksums. Only those may go, since the disk may have lost them.
   */
  public void written(Copy copy, long start, long end, Ranges summed) {
    long passed = end / STEP * STEP;
    if (passed > start && summed.total() >= SMALLEST_UPLOAD) {
      Ranges bytes = summed.within(Math.max(0, passed - REACH), passed);
      drops.offer(() -> drop(directory.work(copy.id), bytes));
    }
  }

  private static Ranges behind(long passed) {
    return Ranges.of(Math.max(0, passed - REACH), passed);
  }

  // With a descriptor of its own, since the copy may be closed meanwhile.
  private static void drop(Path path, Ranges bytes) {
    try (Fd file = Fd.open(path, Posix.O_RDONLY)) {
      bytes.list().forEach(range -> file.dropPages(range.start(), range.length()));
    }
  }
}
