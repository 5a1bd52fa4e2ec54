package dev.larder.proxy.files.watch;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Threads;
import java.util.function.LongSupplier;

/** A thread that works in rounds, and costs nothing between them. */
final class Wakeup {
  static final long NEVER = Long.MAX_VALUE;

  private static final long AFTER_FAILURE_MILLIS = 1000;

  @GuardedBy("this")
  private boolean hasRung;

  private volatile boolean isClosed;

  /** Starts the thread. A round returns after how many milliseconds the next is due unasked. */
  void serve(String name, LongSupplier round) {
    Threads.start(
        name,
        () -> {
          long[] pause = {NEVER};
          while (await(pause[0])) {
            pause[0] = AFTER_FAILURE_MILLIS;
            Threads.runLogged(name, () -> pause[0] = round.getAsLong());
          }
        });
  }

  /** Asks for a round that begins after this call. */
  synchronized void ring() {
    hasRung = true;
    notifyAll();
  }

  private synchronized boolean await(long millis) {
    if (!hasRung && !isClosed) {
      Threads.waitOn(this, millis);
    }
    hasRung = false;
    return !isClosed;
  }

  boolean isClosed() {
    return isClosed;
  }

  void close() {
    isClosed = true;
    ring();
  }
}
