package dev.larder.protocol.parallel;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import java.util.List;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.Executor;
import java.util.concurrent.Phaser;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Consumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Works through lists with a bounded number of helper threads, which all its callers share. */
public final class Parallel {
  private static final Logger LOG = LoggerFactory.getLogger(Parallel.class);

  private final Executor workers;
  private final Semaphore helpers;

  public Parallel(Executor workers, int helpers) {
    this.workers = workers;
    this.helpers = new Semaphore(helpers);
  }

  /**
   * Runs the action on every item. The caller works too, and never waits for a free helper. A
   * failure leaves out the items that were not begun, and is thrown once the others have ended.
   * Only an interrupted call does not wait for that.
   */
  public <T> void forEach(List<T> items, Consumer<T> action) {
    Queue<T> left = new ConcurrentLinkedQueue<>(items);
    AtomicReference<Throwable> failure = new AtomicReference<>();
    Consumer<T> guarded =
        item -> {
          try {
            action.accept(item);
          } catch (RuntimeException | Error e) {
            failure.compareAndSet(null, e);
            left.clear();
          }
        };
    Phaser running = new Phaser(1);
    for (T item = left.poll(); item != null; item = left.poll()) {
      boolean hasThreads = true;
      while (hasThreads && running.getRegisteredParties() <= left.size()) {
        hasThreads = startHelper(left, guarded, running);
      }
      guarded.accept(item);
    }
    if (!(failure.get() instanceof FsException error && error.is(Errno.EINTR))) {
      running.arriveAndAwaitAdvance();
    }
    if (failure.get() instanceof RuntimeException e) {
      throw e;
    }
    if (failure.get() instanceof Error e) {
      throw e;
    }
  }

  private <T> boolean startHelper(Queue<T> left, Consumer<T> action, Phaser running) {
    if (!helpers.tryAcquire()) {
      return false;
    }
    running.register();
    Runnable end =
        () -> {
          helpers.release();
          running.arriveAndDeregister();
        };
    try {
      workers.execute(
          () -> {
            for (T item = left.poll(); item != null; item = left.poll()) {
              action.accept(item);
            }
            end.run();
          });
      return true;
    } catch (RuntimeException | Error noThread) {
      LOG.debug("no further helper thread: {}", noThread.toString());
      end.run();
      return false;
    }
  }
}
