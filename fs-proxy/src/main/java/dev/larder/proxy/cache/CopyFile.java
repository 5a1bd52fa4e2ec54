package dev.larder.proxy.cache;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import java.nio.ByteBuffer;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The sparse file that holds a copy's blocks. It is opened only when needed: a file that the kernel
 * has cached is opened and closed without it. Not thread-safe.
 */
final class CopyFile {
  private static final Logger LOG = LoggerFactory.getLogger(CopyFile.class);

  private final CacheDir directory;
  private final boolean isCached;
  private final Runnable whenOpened;
  private final long id;
  private @Nullable Fd open;
  private boolean isWork;
  private boolean mayExist;

  /** Unless {@code isCached}, a new file lives in memory. */
  CopyFile(CacheDir directory, long id, boolean isCached, Runnable whenOpened) {
    this.directory = directory;
    this.id = id;
    this.isCached = isCached;
    this.whenOpened = whenOpened;
  }

  /** Takes over a file that is on the disk already. */
  void adopt(boolean asWork) {
    isWork = asWork;
    mayExist = true;
  }

  Fd fd() {
    if (open == null) {
      boolean isOnDisk = isCached || Disk.stat(directory.work(id)).isPresent();
      open = isOnDisk ? directory.openCopy(id, isWork) : Fd.inMemory();
      mayExist = true;
      whenOpened.run();
    }
    return open;
  }

  void moveToWork() {
    if (isCached && mayExist && !directory.moveToWork(id)) {
      // If it was deleted, its checksums will show what is lost.
      close();
    }
    isWork = true;
  }

  /** Returns false if the file is not kept. */
  boolean moveFromWork() {
    isWork = false;
    try {
      if (isCached) {
        Disk.rename(directory.work(id), directory.data(id));
      }
      return isCached;
    } catch (FsException e) {
      LOG.warn("cannot keep a published file cached: {}", e.getMessage());
      return false;
    }
  }

  /** Gives unsent work's file to a clean copy. */
  void handOver(long heir) {
    Disk.rename(directory.work(id), directory.data(heir));
    close();
  }

  /** Returns how many bytes it read, or -1 if the disk cannot give them. */
  int read(long block, ByteBuffer into) {
    try {
      return fd().read(block * Blocks.SIZE, into);
    } catch (FsException e) {
      if (!e.is(Errno.EIO)) {
        throw e;
      }
      return -1;
    }
  }

  /** Writes into a block that is a hole. Pages of zeros stay holes. */
  void fill(long block, byte[] data, int length) {
    for (Ranges.Range pages : Blocks.nonZeroPages(data).within(0, length).list()) {
      fd().write(
              block * Blocks.SIZE + pages.start(), data, (int) pages.start(), (int) pages.length());
    }
  }

  void punch(Ranges.Range blocks) {
    if (!fd().punch(blocks.start() * Blocks.SIZE, blocks.end() * Blocks.SIZE)) {
      throw new FsException(Errno.EIO, "the cache's filesystem cannot punch holes");
    }
  }

  // Even a truncation from 0 to 0 makes ext4 write the file out when it is closed.
  void setLength(long length) {
    long present = mayExist ? fd().stat().size() : 0;
    Fd file = fd();
    if (present != length) {
      file.truncate(length);
    }
  }

  void close() {
    if (open != null) {
      open.close();
      open = null;
    }
  }
}
