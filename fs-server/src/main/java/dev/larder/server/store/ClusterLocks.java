package dev.larder.server.store;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import java.nio.file.Path;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;

/** Locks that servers on shared storage all see: one byte of a state file for each file id. */
public final class ClusterLocks implements Held {
  private static final int IDLE_DESCRIPTORS = 32;

  private final Path file;
  private final BlockingQueue<Fd> idle = new LinkedBlockingQueue<>(IDLE_DESCRIPTORS);

  public ClusterLocks(Path file) {
    this.file = file;
  }

  /** Waits for the lock. Each holder has a descriptor of its own, so threads exclude each other. */
  Held lock(long id, LockType type) {
    Fd fd = take();
    try {
      fd.lock(byteOf(id, type), true);
    } catch (FsException e) {
      fd.close();
      throw e;
    }
    return () -> {
      try {
        fd.lock(byteOf(id, LockType.UNLOCK), false);
      } catch (FsException e) {
        // Closing releases it as well.
        fd.close();
        return;
      }
      give(fd);
    };
  }

  boolean isLocked(long id) {
    try (Fd fd = take()) {
      return fd.obstacle(byteOf(id, LockType.WRITE)).isPresent();
    }
  }

  private static RangeLock byteOf(long id, LockType type) {
    long offset = id & (Long.MAX_VALUE >> 1);
    return new RangeLock(type, offset, offset + 1);
  }

  private Fd take() {
    Fd fd = idle.poll();
    return fd != null ? fd : Fd.open(file, Posix.O_RDWR | Posix.O_CREAT);
  }

  private void give(Fd fd) {
    if (!idle.offer(fd)) {
      fd.close();
    }
  }

  @Override
  public void close() {
    idle.forEach(Fd::close);
  }
}
