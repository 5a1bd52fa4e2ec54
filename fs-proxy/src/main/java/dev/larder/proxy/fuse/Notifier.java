package dev.larder.proxy.fuse;

import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import java.nio.file.Path;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.function.Supplier;

/**
 * Sends the notifications that wait for a kernel lock, which a request that we are serving may
 * hold.
 *
 * <p>Such a wait cannot be killed, and a waiting thread keeps its descriptors open. After {@code
 * kill -9} the request would never end, nor the wait, nor the process. So these threads have a
 * table of descriptors to themselves, with only a clone of the device in it. The device itself then
 * closes with the other threads, which ends its requests.
 */
final class Notifier {
  private static final long FUSE_DEV_IOC_CLONE = 0x8004e500L;
  private static final long SYS_CLOSE_RANGE = 436;
  private static final long CLOSE_RANGE_UNSHARE = 2;
  private static final long LAST_DESCRIPTOR = 0xffffffffL;

  private final Fd clone = Fd.open(Path.of("/dev/fuse"), Posix.O_RDWR);
  private final ExecutorService threads = Executors.newCachedThreadPool(this::newThread);

  Notifier(int device) {
    Posix.check(Posix.C.ioctl(clone.number(), FUSE_DEV_IOC_CLONE, new int[] {device}), clone);
  }

  // Such a thread can load no class from a jar and write no log, so it does nothing but write.
  private Thread newThread(Runnable work) {
    int kept = clone.number();
    Thread thread =
        new Thread(
            () -> {
              if (Posix.C.syscall(SYS_CLOSE_RANGE, kept + 1L, LAST_DESCRIPTOR, CLOSE_RANGE_UNSHARE)
                  == 0) {
                Posix.C.syscall(SYS_CLOSE_RANGE, 0, kept - 1L, 0);
              }
              work.run();
            },
            "larder-notifier");
    thread.setDaemon(true);
    return thread;
  }

  void send(byte[] message, int length) {
    int device = clone.number();
    Supplier<Long> write = () -> Posix.C.write(device, message, length);
    // Here, so that whatever classes the call needs are loaded by a thread that can.
    Posix.C.write(-1, message, 0);
    CompletableFuture.supplyAsync(write, threads).join();
  }
}
