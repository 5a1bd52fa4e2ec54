package dev.larder.protocol.reuse;

import dev.larder.protocol.Limits;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/**
 * Decides which parts of a transfer are first described as pieces, in case the other side has them.
 * While they are found, all are. Otherwise one MiB is, at distances that double, so that new
 * content costs next to nothing, and known content behind it is missed for about as long as the new
 * has lasted.
 */
public final class Probes {
  /** A part that is being looked for. */
  public final class Probe {
    private final long start = position;
    private final CompletableFuture<Void> answered = new CompletableFuture<>();

    private Probe() {}

    /** Must be called once, also after a failure. */
    public void end(boolean wasFound) {
      synchronized (Probes.this) {
        unanswered.remove(this);
        if (wasFound) {
          lastFind = Math.max(lastFind, start);
        }
      }
      answered.complete(null);
    }
  }

  private static final long STEP = Limits.CHUNK_BYTES;
  private static final long STEPS_AFTER_FIND = 16;
  private static final long WIDEST_GAP = 64;

  private final Deque<Probe> unanswered = new ArrayDeque<>();
  private long position;
  private long lastFind = -1;

  /** An answer without which the transfer should not go on, or null. It never fails. */
  public synchronized @Nullable CompletableFuture<Void> awaited() {
    // The first two parts are probed together, and both are answered before any is sent unprobed.
    long slack =
        isFinding()
            ? STEPS_AFTER_FIND / 2 * STEP
            : sinceFind() < 2 * STEP ? 2 * STEP : sinceFind() / 2;
    Probe oldest = unanswered.peek();
    return oldest != null && position - oldest.start >= slack ? oldest.answered : null;
  }

  /** Counts the transfer's next part. Returns null if it should simply be sent. */
  public synchronized @Nullable Probe next(long bytes) {
    long step = sinceFind() / STEP;
    boolean isDue = step < 2 || (step > 2 && Long.bitCount(step) == 1) || step % WIDEST_GAP == 0;
    Probe probe = isDue || isFinding() ? new Probe() : null;
    if (probe != null) {
      unanswered.add(probe);
    }
    position += bytes;
    return probe;
  }

  /** Notes a find that took no probe. */
  public synchronized void found() {
    lastFind = position;
  }

  /** Whether something has been found lately. */
  public synchronized boolean isFinding() {
    return lastFind >= 0 && sinceFind() < STEPS_AFTER_FIND * STEP;
  }

  private long sinceFind() {
    return position - Math.max(0, lastFind);
  }
}
