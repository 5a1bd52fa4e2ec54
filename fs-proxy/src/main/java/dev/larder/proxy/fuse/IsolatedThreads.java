package dev.larder.proxy.fuse;

import dev.larder.protocol.sys.Posix;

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

  private IsolatedThreads() {}

  /**
   * Gives this thread a table with only the descriptors from first to last. Returns if it could.
   */
  static boolean keepOnly(int first, int last) {
    if (Posix.C.syscall(SYS_CLOSE_RANGE, last + 1L, LAST_DESCRIPTOR, CLOSE_RANGE_UNSHARE) != 0) {
      return false;
    } else if (first > 0) {
      Posix.C.syscall(SYS_CLOSE_RANGE, 0, first - 1L, 0);
    }
    return true;
  }

  static Thread create(String name, Runnable work) {
    Thread thread = new Thread(work, "larder-" + name);
    thread.setDaemon(true);
    return thread;
  }
}
