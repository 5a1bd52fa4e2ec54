package dev.larder.server.net;

import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import java.util.concurrent.Semaphore;

/**
 * Bounds the memory that content takes on its way through the server, to a fifth of the heap. One
 * connection gets only a little of it, so that a slow or stuck mount cannot hold up the others.
 */
final class HeapBudget {
  /** Smaller messages are not counted, so they never wait for large ones. */
  private static final int COUNTED_BYTES = 16 * 1024;

  /** A chunk is in memory up to three times: as blocks, encoded, and compressed. */
  private static final int CHUNK_KIB = 3 * Limits.CHUNK_BYTES / 1024;

  private final Semaphore all =
      new Semaphore(
          (int)
              Math.max(
                  4 * CHUNK_KIB, Math.min(1 << 30, Runtime.getRuntime().maxMemory() / 5 / 1024)),
          true);

  /** What one connection may take in one direction: room for this many chunks. */
  static Semaphore connectionShare(int chunks) {
    return new Semaphore(chunks * CHUNK_KIB, true);
  }

  /** Waits for room for a message of this size. */
  Held take(Semaphore share, long bytes) {
    if (bytes < COUNTED_BYTES) {
      return () -> {};
    }
    int kibibytes = (int) Math.min(CHUNK_KIB, 3 * bytes / 1024);
    share.acquireUninterruptibly(kibibytes);
    all.acquireUninterruptibly(kibibytes);
    return () -> {
      all.release(kibibytes);
      share.release(kibibytes);
    };
  }
}
