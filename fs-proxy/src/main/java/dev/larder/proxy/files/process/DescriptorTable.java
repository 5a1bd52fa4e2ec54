package dev.larder.proxy.files.process;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Name;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import java.nio.file.Path;

/** One thread's {@code /proc/TID/fd}. Its methods throw EACCES if that is closed to us. */
final class DescriptorTable implements Held {
  /** In place of an inode number: the descriptor is closed. */
  static final long CLOSED = 0;

  /** In place of an inode number: the descriptor is for something outside this mount. */
  static final long FOREIGN = -1;

  private static final int OWNER_WRITE = 0200;

  /** The directory lists "." and ".." first. */
  private static final int FIRST_POSITION = 2;

  private final Fd directory;
  private final long device;

  /** {@code device} is this mount's {@code st_dev}. */
  DescriptorTable(int thread, long device) {
    this.directory = Fd.open(pathOf(thread), Posix.O_PATH);
    this.device = device;
  }

  /** How many descriptors the thread has; 0 if the kernel does not say. */
  static long sizeOf(int thread) {
    try {
      return Disk.stat(pathOf(thread)).map(Stat::size).orElse(0L);
    } catch (FsException e) {
      return 0;
    }
  }

  private static Path pathOf(int thread) {
    return Path.of("/proc/" + thread + "/fd");
  }

  /** At most so many open descriptors from this one on, in ascending order. */
  int[] listFrom(int first, int most) {
    return At.entries(directory, (long) first + FIRST_POSITION, most).stream()
        .mapToInt(entry -> Integer.parseInt(entry.name().toString()))
        .toArray();
  }

  /** The inode number of the descriptor's file, {@link #CLOSED} or {@link #FOREIGN}. */
  long numberAt(int descriptor) {
    Name name = nameOf(descriptor);
    try {
      Stat file = At.statCachedTarget(directory, name);
      return file == null ? CLOSED : file.filesystem() == device ? file.inode() : FOREIGN;
    } catch (FsException e) {
      // If the link can be read, it is the file that refuses us, which no file of this mount does.
      byte[] link = Posix.terminated(name.bytes());
      if (Posix.C.readlinkat(directory.number(), link, new byte[1], 1) < 0
          && Posix.errno() != Errno.ENOENT) {
        throw e;
      }
      return FOREIGN;
    }
  }

  boolean isWritable(int descriptor) {
    // The link's own mode says how the file was opened.
    Stat link = At.stat(directory, nameOf(descriptor));
    return link != null && (link.mode() & OWNER_WRITE) != 0;
  }

  private static Name nameOf(int descriptor) {
    return Name.of(Integer.toString(descriptor));
  }

  @Override
  public void close() {
    directory.close();
  }
}
