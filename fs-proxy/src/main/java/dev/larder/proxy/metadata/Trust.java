package dev.larder.proxy.metadata;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.time.Duration;
import java.util.Map;
import java.util.NavigableMap;
import java.util.TreeMap;

/**
 * For how long facts without a lease may be used, under {@code --validate TIME}. A fact has a
 * sequence number and no time, so this remembers when the numbers arrived.
 */
final class Trust {
  /** Arrivals this close together count as the first of them. */
  private static final long GRAIN_MILLIS = 20;

  private final long termMillis;

  /** By the highest sequence number that had arrived, the time. Both rise. */
  @GuardedBy("this")
  private final NavigableMap<Long, Long> arrivals = new TreeMap<>();

  /** Facts up to this sequence number are not trusted. */
  @GuardedBy("this")
  private long floor;

  Trust(Duration term) {
    termMillis = term.toMillis();
  }

  boolean isOn() {
    return termMillis > 0;
  }

  synchronized void arrived(long sequence, long now) {
    while (!arrivals.isEmpty() && arrivals.firstEntry().getValue() + termMillis <= now) {
      floor = Math.max(floor, arrivals.pollFirstEntry().getKey());
    }
    Map.Entry<Long, Long> last = arrivals.lastEntry();
    if (last == null || sequence > last.getKey()) {
      boolean merges =
          last != null && now - last.getValue() < Math.min(GRAIN_MILLIS, termMillis / 10);
      arrivals.put(sequence, merges ? arrivals.pollLastEntry().getValue() : now);
    }
  }

  /** The server has said that something older than this may have changed. */
  synchronized void endAt(long sequence) {
    floor = Math.max(floor, sequence);
  }

  synchronized void endAll() {
    floor = arrivals.isEmpty() ? floor : Math.max(floor, arrivals.lastKey());
  }

  synchronized long millisLeft(long sequence, long now) {
    Map.Entry<Long, Long> arrival = sequence > floor ? arrivals.ceilingEntry(sequence) : null;
    return arrival == null ? 0 : Math.max(0, arrival.getValue() + termMillis - now);
  }
}
