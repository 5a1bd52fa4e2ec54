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
 * hold. They go through {@link IsolatedThreads}, which keep only a clone of the device.
 */
final class Notifier {
  private static final long FUSE_DEV_IOC_CLONE = 0x8004e500L;

  private final Fd clone = Fd.open(Path.of("/dev/fuse"), Posix.O_RDWR);
  private final ExecutorService threads = Executors.newCachedThreadPool(this::newThread);

  Notifier(int device) {
    Posix.check(Posix.C.ioctl(clone.number(), FUSE_DEV_IOC_CLONE, new int[] {device}), clone);
  }

  private Thread newThread(Runnable work) {
    int kept = clone.number();
    return IsolatedThreads.create(
        "notifier",
        () -> {
          IsolatedThreads.keepOnly(kept);
          work.run();
        });
  }

  void send(byte[] message, int length) {
    int device = clone.number();
    Supplier<Long> write = () -> Posix.C.write(device, message, length);
    // Here, so that whatever classes the call needs are loaded by a thread that can.
    Posix.C.write(-1, message, 0);
    CompletableFuture.supplyAsync(write, threads).join();
  }
}
