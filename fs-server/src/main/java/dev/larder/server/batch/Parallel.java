package dev.larder.server.batch;

import java.util.List;
import java.util.concurrent.Executor;
import java.util.concurrent.Phaser;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Consumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Runs calls that mostly wait for the disk on several threads. */
final class Parallel {
  private static final Logger LOG = LoggerFactory.getLogger(Parallel.class);
  private static final int THREADS = 16;

  private Parallel() {}

  /** Returns when all have ended, and then throws the first failure. */
  static <T> void forEach(Executor workers, List<T> all, Consumer<T> action) {
    AtomicInteger next = new AtomicInteger();
    AtomicReference<Throwable> failure = new AtomicReference<>();
    Phaser running = new Phaser(1);
    Runnable work =
        () -> {
          for (int i = next.getAndIncrement(); i < all.size(); i = next.getAndIncrement()) {
            try {
              action.accept(all.get(i));
            } catch (RuntimeException | Error e) {
              failure.compareAndSet(null, e);
            }
          }
        };
    for (int threads = 1; threads < Math.min(THREADS, all.size() - next.get()); threads++) {
      running.register();
      try {
        workers.execute(
            () -> {
              work.run();
              running.arriveAndDeregister();
            });
      } catch (RuntimeException | Error noThread) {
        LOG.debug("no further thread for syncs: {}", noThread.toString());
        running.arriveAndDeregister();
        break;
      }
    }
    work.run();
    running.arriveAndAwaitAdvance();
    if (failure.get() instanceof RuntimeException e) {
      throw e;
    }
    if (failure.get() instanceof Error e) {
      throw e;
    }
  }
}
