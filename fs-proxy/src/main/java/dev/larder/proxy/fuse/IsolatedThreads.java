package dev.larder.proxy.fuse;

import static java.util.Objects.requireNonNullElse;

import dev.larder.protocol.sys.Posix;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/**
 * Threads for the calls that wait for this very process to answer the kernel.
 *
 * <p>Such a wait cannot be killed, and a waiting thread keeps its descriptors open. After {@code
 * kill -9} the request would never end, nor the wait, nor the process. So these threads have a
 * table of descriptors to themselves, without the device. That then closes with the other threads,
 * which ends its requests.
 *
 * <p>They can load no class from a jar and write no log, so they do nothing but system calls which
 * another thread has made before.
 */
final class IsolatedThreads {
  private static final long SYS_CLOSE_RANGE = 436;
  private static final long CLOSE_RANGE_UNSHARE = 2;
  private static final long LAST_DESCRIPTOR = 0xffffffffL;
  private static final Path DESCRIPTORS = Path.of("/proc/self/fd");

  /** The JVM crashes if it cannot read one of its own classes, which any thread may first need. */
  private static final int[] CLASS_IMAGE = descriptorsOf("/lib/modules");

  private IsolatedThreads() {}

  /**
   * Gives this thread a table with only these descriptors and the JVM's own classes. Returns if it
   * could.
   */
  static boolean keepOnly(int... wanted) {
    int[] kept = IntStream.concat(IntStream.of(wanted), IntStream.of(CLASS_IMAGE)).toArray();
    Arrays.sort(kept);
    long above = kept[kept.length - 1] + 1L;
    if (Posix.C.syscall(SYS_CLOSE_RANGE, above, LAST_DESCRIPTOR, CLOSE_RANGE_UNSHARE) != 0) {
      return false;
    }
    long first = 0;
    for (int next : kept) {
      if (first < next) {
        Posix.C.syscall(SYS_CLOSE_RANGE, first, next - 1L, 0);
      }
      first = next + 1L;
    }
    return true;
  }

  private static int[] descriptorsOf(String file) {
    return Stream.of(requireNonNullElse(DESCRIPTORS.toFile().list(), new String[0]))
        .filter(number -> targetOf(number).replace(" (deleted)", "").endsWith(file))
        .mapToInt(Integer::parseInt)
        .toArray();
  }

  private static String targetOf(String descriptor) {
    try {
      return Files.readSymbolicLink(DESCRIPTORS.resolve(descriptor)).toString();
    } catch (IOException closedMeanwhile) {
      return "";
    }
  }

  static Thread create(String name, Runnable work) {
    Thread thread = new Thread(work, "larder-" + name);
    thread.setDaemon(true);
    return thread;
  }
}
