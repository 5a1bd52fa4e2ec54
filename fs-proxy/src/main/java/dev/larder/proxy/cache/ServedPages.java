package dev.larder.proxy.cache;

import dev.larder.protocol.OptionalWork;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import java.util.concurrent.Executor;

/**
 * Frees the memory of a large copy's file behind a program that reads it through. The kernel has
 * those bytes as pages of the mount's file by then, and would otherwise keep them twice.
 */
public final class ServedPages {
  private static final long SMALLEST_FILE = 64 << 20;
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
      drops.offer(() -> drop(copy, Math.max(0, passed - REACH), passed));
    }
  }

  // With a descriptor of its own, since the copy may be closed meanwhile.
  private void drop(Copy copy, long start, long end) {
    try (Fd file = Fd.open(directory.data(copy.id), Posix.O_RDONLY)) {
      file.dropPages(start, end - start);
    }
  }
}
