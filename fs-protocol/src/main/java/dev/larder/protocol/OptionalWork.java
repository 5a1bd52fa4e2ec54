package dev.larder.protocol;

import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicBoolean;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Background work that only saves time or memory. One task runs at a time and others are skipped,
 * so that a slow disk never holds the caller up. A failure is only traced.
 */
public final class OptionalWork {
  private static final Logger LOG = LoggerFactory.getLogger(OptionalWork.class);

  private final String purpose;
  private final Executor workers;
  private final AtomicBoolean busy = new AtomicBoolean();

  public OptionalWork(String purpose, Executor workers) {
    this.purpose = purpose;
    this.workers = workers;
  }

  public void offer(Runnable task) {
    if (busy.compareAndSet(false, true)) {
      try {
        workers.execute(() -> run(task));
      } catch (RuntimeException | OutOfMemoryError noThread) {
        busy.set(false);
        LOG.debug("no thread to {}: {}", purpose, noThread.toString());
      }
    }
  }

  private void run(Runnable task) {
    try {
      task.run();
    } catch (FsException e) {
      LOG.debug("cannot {}: {}", purpose, e.getMessage());
    } finally {
      busy.set(false);
    }
  }
}
