package dev.larder.proxy.files.process;

import dev.larder.protocol.FsException;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Map;
import java.util.OptionalInt;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.IntConsumer;
import java.util.function.LongSupplier;
import java.util.function.ToIntFunction;

/**
 * Counts a program's descriptors for a file of this mount. FUSE reports every close, but not
 * whether it was the last.
 *
 * <p>Looking at each of thousands of descriptors would make every close slow. So what a large table
 * held is remembered, and is believed at a close that leaves the process with fewer descriptors
 * than it had at the open, or at a later look. A copy made by {@code dup} would have kept that
 * number up.
 */
public final class Descriptors {
  /** A table below this size is always read whole. */
  private static final int LARGE = 128;

  /** Programs {@code dup2} onto low descriptors, which leaves their number the same. */
  private static final int NEVER_REMEMBERED = 16;

  private static final int MOST_REMEMBERED = 32;

  /** A longer run of closed descriptors is skipped by asking for the next open one. */
  private static final int LONGEST_GAP_LOOKED_AT = 8;

  private static final int MOST_CLOSED_REMEMBERED = 16_384;

  /** A table's size, and the inode number at each descriptor. The array is never changed. */
  private record Seen(long size, long[] numbers) {
    static final Seen NOTHING = new Seen(0, new long[0]);

    boolean has(long number) {
      for (long each : numbers) {
        if (each == number) {
          return true;
        }
      }
      return false;
    }
  }

  /** By process. */
  private final Map<Integer, Seen> remembered = new ConcurrentHashMap<>();

  private final LongSupplier device;

  /** {@code device} gives this mount's {@code st_dev}. */
  public Descriptors(LongSupplier device) {
    this.device = device;
  }

  /** How many descriptors the thread has for the file. Empty if we cannot see them. */
  public OptionalInt count(int thread, long number, boolean writableOnly) {
    return inTableOf(thread, table -> scan(table, new long[0], number, writableOnly).found);
  }

  /**
   * How many writable descriptors the writer still has for the file. Empty if we cannot see them.
   *
   * @param closer the thread that is closing one, which may be of another process
   * @param exact whether to believe nothing that is remembered
   */
  public OptionalInt countWritable(Writer writer, int closer, long number, boolean exact) {
    int process = writer.process();
    if (process == Proc.HIDDEN) {
      return OptionalInt.empty();
    }
    boolean own = closer == process || Writer.of(closer).process() == process;
    int thread = own ? closer : livingThreadOf(process);
    if (thread == Proc.HIDDEN) {
      return OptionalInt.of(0);
    }
    return inTableOf(
        thread,
        table ->
            table.size() < LARGE
                ? scan(table, new long[0], number, true).found
                : countInLarge(table, writer, number, own && !exact));
  }

  private int countInLarge(DescriptorTable table, Writer writer, long number, boolean mayBelieve) {
    int process = writer.process();
    Seen last = remembered.getOrDefault(process, Seen.NOTHING);
    long[] known = last.numbers;
    boolean believed =
        mayBelieve
            && (table.size() < writer.descriptors()
                || (table.size() < last.size && last.has(number)));
    Scan scan = scan(table, known, number, true);
    if (scan.found == 0 && !believed && known.length > 0) {
      scan = scan(table, new long[0], number, true);
    }
    // Each scan copies the array, so a very sparse table is better listed.
    if (scan.numbers.length > table.size() + MOST_CLOSED_REMEMBERED) {
      remembered.remove(process);
    } else {
      if (remembered.size() >= MOST_REMEMBERED && !remembered.containsKey(process)) {
        remembered.clear();
      }
      remembered.put(process, new Seen(table.size(), scan.numbers));
    }
    return scan.found;
  }

  private static final class Scan {
    long[] numbers = {};
    int found;
  }

  /** Looks at every descriptor, except those that are known to be of other files. */
  private Scan scan(DescriptorTable table, long[] known, long number, boolean writableOnly) {
    int[] beyond = table.listFrom(known.length, Integer.MAX_VALUE);
    Scan scan = new Scan();
    scan.numbers =
        Arrays.copyOf(known, beyond.length == 0 ? known.length : beyond[beyond.length - 1] + 1);
    IntConsumer look =
        each -> {
          scan.numbers[each] = table.numberAt(each, device.getAsLong());
          if (scan.numbers[each] == number && (!writableOnly || table.isWritable(each))) {
            scan.found++;
          }
        };
    int descriptor = 0;
    while (descriptor < known.length) {
      int gapEnd = descriptor;
      while (gapEnd < known.length && known[gapEnd] == DescriptorTable.CLOSED) {
        gapEnd++;
      }
      if (gapEnd - descriptor > LONGEST_GAP_LOOKED_AT) {
        int[] next = table.listFrom(descriptor, 1);
        if (next.length == 0 || next[0] >= gapEnd) {
          descriptor = gapEnd;
          continue;
        }
        descriptor = next[0];
      }
      long was = known[descriptor];
      if (descriptor < NEVER_REMEMBERED || was == DescriptorTable.CLOSED || was == number) {
        look.accept(descriptor);
      }
      descriptor++;
    }
    Arrays.stream(beyond).forEach(look);
    return scan;
  }

  private OptionalInt inTableOf(int thread, ToIntFunction<DescriptorTable> count) {
    if (!Proc.canName(thread)) {
      return OptionalInt.empty();
    }
    try (DescriptorTable table = DescriptorTable.of(thread)) {
      return OptionalInt.of(count.applyAsInt(table));
    } catch (FsException e) {
      // The directory of a process that is exiting belongs to root.
      return hasGivenUpItsTable(thread) ? OptionalInt.of(0) : OptionalInt.empty();
    }
  }

  /** A thread that still has the process's descriptors, which the first need not. */
  private static int livingThreadOf(int process) {
    if (!hasGivenUpItsTable(process)) {
      return Proc.processOf(process);
    }
    try (Fd threads = Fd.open(Path.of("/proc/" + process + "/task"), Posix.O_PATH)) {
      return At.entries(threads, 0, Integer.MAX_VALUE).stream()
          .map(entry -> Integer.parseInt(entry.name().toString()))
          .filter(thread -> !hasGivenUpItsTable(thread))
          .findFirst()
          .orElse(Proc.HIDDEN);
    } catch (FsException e) {
      return Proc.HIDDEN;
    }
  }

  private static boolean hasGivenUpItsTable(int thread) {
    return Proc.status(thread, "FDSize").equals("0");
  }
}
