package dev.larder.proxy.files.process;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Name;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/** One thread's {@code /proc/TID/fd}. Its methods throw EACCES if that is closed to us. */
final class DescriptorTable implements Held {
  /** In place of an inode number: the descriptor is closed. */
  static final long CLOSED = 0;

  /** In place of an inode number: the descriptor is for something outside this mount. */
  static final long FOREIGN = -1;

  private static final int OWNER_WRITE = 0200;

  /** The directory lists "." and ".." first. */
  private static final int FIRST_POSITION = 2;

  private static final int MOST_KEPT = 8;

  /**
   * By thread, tables that were used lately. An open directory stays with its thread, whoever gets
   * that id later, so one call tells that it is still good.
   */
  @GuardedBy("KEPT")
  private static final Map<Integer, DescriptorTable> KEPT = new LinkedHashMap<>();

  private final int thread;
  private final Fd directory;
  private int process = Proc.HIDDEN;
  private long size;

  private DescriptorTable(int thread) {
    this.thread = thread;
    directory = Fd.open(Path.of("/proc/" + thread + "/fd"), Posix.O_RDONLY | Posix.O_DIRECTORY);
  }

  /** For the caller alone, until it is closed. */
  static DescriptorTable of(int thread) {
    DescriptorTable table;
    synchronized (KEPT) {
      table = KEPT.remove(thread);
    }
    if (table != null && table.measure() > 0) {
      return table;
    } else if (table != null) {
      table.directory.close();
    }
    table = new DescriptorTable(thread);
    table.measure();
    return table;
  }

  private long measure() {
    try {
      size = directory.stat().size();
    } catch (FsException e) {
      size = 0;
    }
    return size;
  }

  /** How many descriptors the thread has; 0 if the kernel does not say. */
  long size() {
    return size;
  }

  /** The thread's process, or {@link Proc#HIDDEN}. */
  int process() {
    process = process != Proc.HIDDEN ? process : Proc.processOf(thread);
    return process;
  }

  /** At most so many open descriptors from this one on, in ascending order. */
  int[] listFrom(int first, int most) {
    List<At.Dirent> entries =
        At.readEntries(
            directory, (long) first + FIRST_POSITION, most, (int) Math.min(most, size - first));
    int[] descriptors = new int[entries.size()];
    Arrays.setAll(descriptors, i -> Integer.parseInt(entries.get(i).name().toString()));
    return descriptors;
  }

  /**
   * The inode number of the descriptor's file on that device, {@link #CLOSED} or {@link #FOREIGN}.
   */
  long numberAt(int descriptor, long device) {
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
    DescriptorTable surplus;
    synchronized (KEPT) {
      surplus = KEPT.put(thread, this);
      if (KEPT.size() > MOST_KEPT) {
        surplus = KEPT.remove(KEPT.keySet().iterator().next());
      }
    }
    if (surplus != null) {
      surplus.directory.close();
    }
  }
}
