package dev.larder.server.archive;

import java.time.Duration;
import java.util.HashMap;
import java.util.Map;

/**
 * Bounds what deletions copy. A huge tree would otherwise be copied whole, only for each copy to
 * push out an earlier one. Each order of size has its own budget, so large files leave smaller ones
 * theirs.
 */
final class CopyBudget {
  private record Spent(double bytes, long time) {}

  /** Files up to this size are always copied. */
  static final long SMALL = 1 << 20;

  private static final long REFILL = Duration.ofMinutes(10).toNanos();

  private final Map<Integer, Spent> byOrder = new HashMap<>();

  /** Returns whether so many bytes may be copied. {@code limit} is history's size. */
  synchronized boolean take(long bytes, long limit) {
    if (bytes <= SMALL) {
      return true;
    }
    // Orders are a factor of eight apart.
    int order = Long.numberOfTrailingZeros(Long.highestOneBit(bytes / SMALL)) / 3;
    long now = System.nanoTime();
    Spent before = byOrder.getOrDefault(order, new Spent(0, now));
    double spent =
        bytes + Math.max(0, before.bytes - (double) limit * (now - before.time) / REFILL);
    if (spent > limit) {
      return false;
    }
    byOrder.put(order, new Spent(spent, now));
    return true;
  }
}
