package dev.larder.protocol;

import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.TimeUnit;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Named daemon threads, and waits that only a server's handover interrupts. */
public final class Threads {
  private static final Logger LOG = LoggerFactory.getLogger(Threads.class);

  private Threads() {}

  public static Thread start(String name, Runnable task) {
    Thread thread = create(name, task);
    thread.start();
    return thread;
  }

  /** Grows with demand and shrinks when idle. */
  public static ExecutorService pool(String name) {
    return Executors.newCachedThreadPool(task -> create(name, task));
  }

  /** Repeats a task until the result is closed. A failure is logged and ends only that round. */
  public static Held every(long millis, String name, Runnable task) {
    CountDownLatch stop = new CountDownLatch(1);
    Thread thread =
        start(
            name,
            () -> {
              while (!await(stop, millis)) {
                runLogged(name, task);
              }
            });
    return () -> {
      stop.countDown();
      join(thread, 5000);
    };
  }

  /** Runs a task whose failure, even an {@link Error}, must not end the thread. */
  public static void runLogged(String name, Runnable task) {
    try {
      task.run();
    } catch (RuntimeException | Error e) {
      warn(name, e);
    }
  }

  @SuppressWarnings("EmptyCatch")
  private static void warn(String name, Throwable failure) {
    try {
      LOG.warn("{} failed: {}", name, failure.toString());
    } catch (OutOfMemoryError e) {
      // There is no room even for the message.
    }
  }

  /** Leaves work that no one waits for to itself. A failure is only traced. */
  @SuppressWarnings("FutureReturnValueIgnored")
  public static void letRun(CompletableFuture<?> work) {
    work.whenComplete(
        (result, failure) -> {
          if (failure != null) {
            LOG.debug("background work failed: {}", failure.getMessage());
          }
        });
  }

  /** Returns whether the latch opened in time. */
  public static boolean await(CountDownLatch latch, long millis) {
    try {
      return latch.await(millis, TimeUnit.MILLISECONDS);
    } catch (InterruptedException e) {
      throw interrupted();
    }
  }

  /** Waits on a monitor that the caller holds. The caller checks its condition in a loop. */
  @SuppressWarnings("WaitNotInLoop")
  public static void waitOn(Object monitor, long millis) {
    try {
      monitor.wait(Math.max(1, millis));
    } catch (InterruptedException e) {
      throw interrupted();
    }
  }

  public static void sleep(long millis) {
    await(new CountDownLatch(1), millis);
  }

  public static void join(Thread thread, long millis) {
    try {
      thread.join(millis);
    } catch (InterruptedException e) {
      throw interrupted();
    }
  }

  /** The error for a wait that was interrupted after all. */
  public static FsException interrupted() {
    Thread.currentThread().interrupt();
    return new FsException(Errno.EINTR, "interrupted");
  }

  private static Thread create(String name, Runnable task) {
    Thread thread = new Thread(task, "larder-" + name);
    thread.setDaemon(true);
    thread.setUncaughtExceptionHandler((t, e) -> LOG.error("{} failed", t.getName(), e));
    return thread;
  }
}
