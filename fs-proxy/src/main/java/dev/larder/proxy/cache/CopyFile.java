package dev.larder.proxy.cache;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.sys.Fd;
import java.nio.ByteBuffer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * The sparse file that holds a copy's blocks. It is opened only when needed: a file that the kernel
 * has cached is opened and closed without it. Not thread-safe.
 */
final class CopyFile {
  private final Supplier<Fd> opener;
  private @Nullable Fd open;

  CopyFile(Supplier<Fd> opener) {
    this.opener = opener;
  }

  Fd fd() {
    if (open == null) {
      open = opener.get();
    }
    return open;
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
    if (fd().stat().size() != length) {
      fd().truncate(length);
    }
  }

  void close() {
    if (open != null) {
      open.close();
      open = null;
    }
  }
}
