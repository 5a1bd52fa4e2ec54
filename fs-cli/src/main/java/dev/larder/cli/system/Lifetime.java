package dev.larder.cli.system;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.TimeUnit;
import org.slf4j.LoggerFactory;

/**
 * Ends a server's or mount's process. Whether a signal, an unmount or a failed start ends it, the
 * same steps run once, in the reverse of the order in which they were added.
 */
public final class Lifetime implements AutoCloseable {
  /** How long a signal waits for a start that is under way, so that it leaves no dead mount. */
  private static final long START_GRACE_SECONDS = 2;

  @GuardedBy("this")
  private final Deque<Runnable> steps = new ArrayDeque<>();

  private final CountDownLatch settled = new CountDownLatch(1);
  private volatile boolean running;

  @GuardedBy("this")
  private ExitCode outcome = ExitCode.OK;

  public Lifetime() {
    Runtime.getRuntime().addShutdownHook(new Thread(this::atExit, "shutdown"));
  }

  public synchronized void atEnd(Runnable step) {
    steps.push(step);
  }

  /** From here on a signal is an orderly stop, with exit code 0. */
  public void started() {
    running = true;
    settled.countDown();
  }

  @Override
  public synchronized void close() {
    settled.countDown();
    while (!steps.isEmpty()) {
      try {
        steps.pop().run();
      } catch (RuntimeException e) {
        outcome = ExitCode.FAILED;
        LoggerFactory.getLogger(Lifetime.class).error("While stopping: {}", Failure.of(e).line());
      }
    }
  }

  private void atExit() {
    try {
      if (!settled.await(START_GRACE_SECONDS, TimeUnit.SECONDS)) {
        LoggerFactory.getLogger(Lifetime.class).debug("Stopped before the start was complete");
      }
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    }
    synchronized (this) {
      close();
      if (running) {
        // The only way to choose the exit code after a signal.
        Runtime.getRuntime().halt(outcome.number());
      }
    }
  }
}
