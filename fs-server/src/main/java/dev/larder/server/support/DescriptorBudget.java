package dev.larder.server.support;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import java.util.HashMap;
import java.util.Map;
import java.util.function.BooleanSupplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Rations the descriptors that stay open between requests, for holds, stages and locks. A quarter
 * of the process's limit is left for connections and for the requests themselves.
 */
public final class DescriptorBudget {
  private static final Logger LOG = LoggerFactory.getLogger(DescriptorBudget.class);
  private static final long LARGEST_RESERVE = 32_768;

  /** The last sixteenth goes only to sessions with fewer, so that one mount cannot starve all. */
  private static final int FEW = 64;

  private final long budget;
  private volatile BooleanSupplier freeOne = () -> false;

  /** No other lock is taken under it. */
  private final Object lock = new Object();

  @GuardedBy("lock")
  private final Map<Long, Integer> bySession = new HashMap<>();

  @GuardedBy("lock")
  private long used;

  @GuardedBy("lock")
  private boolean warned;

  public DescriptorBudget(long processLimit) {
    budget = processLimit - Math.min(LARGEST_RESERVE, processLimit / 4);
  }

  /** Names what can give descriptors back when they run short. It returns whether it did. */
  public void whenShort(BooleanSupplier free) {
    freeOne = free;
  }

  /**
   * Close the result once, when the descriptors are closed. Throws {@code errno} if there are none.
   */
  public Held take(long session, int count, int errno) {
    while (!tryTake(session, count)) {
      if (!freeOne.getAsBoolean()) {
        warnOnce();
        throw new FsException(errno, "the server is at its limit of open files");
      }
    }
    return () -> {
      synchronized (lock) {
        used -= count;
        bySession.computeIfPresent(session, (unused, own) -> own == count ? null : own - count);
      }
    };
  }

  private boolean tryTake(long session, int count) {
    synchronized (lock) {
      long allowed = bySession.getOrDefault(session, 0) < FEW ? budget : budget - budget / 16;
      if (used + count > allowed) {
        return false;
      }
      used += count;
      bySession.merge(session, count, Integer::sum);
      return true;
    }
  }

  private void warnOnce() {
    synchronized (lock) {
      if (!warned) {
        warned = true;
        LOG.warn("mounts keep {} files open here and are refused more: raise 'ulimit -Hn'", used);
      }
    }
  }
}
