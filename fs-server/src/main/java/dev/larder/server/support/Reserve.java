package dev.larder.server.support;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import java.nio.file.Path;
import java.util.concurrent.ThreadLocalRandom;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A file that keeps room in the state directory for small records. With it a full home does not
 * stop the changes of another disk.
 */
public final class Reserve {
  private static final Logger LOG = LoggerFactory.getLogger(Reserve.class);
  private static final int STATFS_BLOCK_SIZE = 1;
  private static final int STATFS_AVAILABLE = 4;
  private static final int STEP = 128 << 10;
  private static final long BYTES = 32L * STEP;

  private final Path file;

  /** A refill that fails has taken all the room for a moment. */
  private volatile int failedRefills;

  Reserve(Path file) {
    this.file = file;
  }

  public static boolean isFull(FsException e) {
    return e.is(Errno.ENOSPC, Errno.EDQUOT);
  }

  /** Writes to the state directory, and tries again with more room for as long as there is some. */
  public void run(Runnable write) {
    while (true) {
      int seen = failedRefills;
      try {
        write.run();
        return;
      } catch (FsException e) {
        if (!isFull(e) || !release(seen)) {
          throw e;
        }
      }
    }
  }

  private synchronized boolean release(int failedRefillsSeen) {
    long size = Disk.stat(file).map(Stat::size).orElse(0L);
    if (size > 0) {
      try (Fd reserve = Fd.open(file, Posix.O_WRONLY)) {
        reserve.truncate(Math.max(0, size - STEP));
        // Some filesystems hand freed blocks out only after their next commit.
        reserve.sync();
      }
    }
    return size > 0 || failedRefills != failedRefillsSeen;
  }

  /** Takes the room again, if the disk has plenty. */
  public synchronized void refill() {
    try (Fd reserve = Fd.open(file, Posix.O_WRONLY | Posix.O_CREAT)) {
      long size = reserve.stat().size();
      long[] space = Inodes.statfs(reserve);
      if (size < BYTES && space[STATFS_BLOCK_SIZE] * space[STATFS_AVAILABLE] > 2 * BYTES) {
        // Zeros would take no room on a disk that compresses.
        byte[] noise = new byte[(int) (BYTES - size)];
        ThreadLocalRandom.current().nextBytes(noise);
        try {
          reserve.write(size, noise);
          reserve.sync();
        } catch (FsException e) {
          failedRefills = failedRefills + 1;
          reserve.truncate(size);
          throw e;
        }
      }
    } catch (FsException e) {
      LOG.debug("no room for the reserve: {}", e.getMessage());
    }
  }
}
