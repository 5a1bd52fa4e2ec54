package dev.larder.protocol;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** A set of non-negative numbers, held as sorted half-open ranges. Not thread-safe. */
public final class Ranges {
  /** From {@code start} up to, but not including, {@code end}. */
  public record Range(long start, long end) {
    public long length() {
      return end - start;
    }
  }

  private static final long[] NONE = {};

  // Strictly increasing: even positions start a range, odd ones end it.
  private long[] edges = NONE;
  private int count;

  public static Ranges of(long start, long end) {
    return new Ranges().add(start, end);
  }

  public Ranges copy() {
    Ranges copy = new Ranges();
    copy.edges = Arrays.copyOf(edges, count);
    copy.count = count;
    return copy;
  }

  public Ranges add(long start, long end) {
    return paint(start, end, 0);
  }

  public Ranges remove(long start, long end) {
    return paint(start, end, 1);
  }

  public Ranges addAll(Ranges other) {
    other.list().forEach(range -> add(range.start, range.end));
    return this;
  }

  public Ranges removeAll(Ranges other) {
    other.list().forEach(range -> remove(range.start, range.end));
    return this;
  }

  public Ranges removeFrom(long start) {
    return remove(start, Long.MAX_VALUE);
  }

  public void clear() {
    edges = NONE;
    count = 0;
  }

  /** The part of this set between the two bounds, as a new set. */
  public Ranges within(long start, long end) {
    Ranges part = new Ranges();
    for (int i = edgesUpTo(start) & ~1; i < count && edges[i] < end; i += 2) {
      part.add(Math.max(start, edges[i]), Math.min(end, edges[i + 1]));
    }
    return part;
  }

  public boolean contains(long value) {
    return (edgesUpTo(value) & 1) == 1;
  }

  public boolean covers(long start, long end) {
    int index = edgesUpTo(start);
    return start >= end || ((index & 1) == 1 && edges[index] >= end);
  }

  /** The least member that is at least {@code from}, or -1. */
  public long next(long from) {
    int index = edgesUpTo(from);
    if ((index & 1) == 1) {
      return from;
    }
    return index < count ? edges[index] : -1;
  }

  /** The least number that is at least {@code from} and no member. */
  public long nextGap(long from) {
    int index = edgesUpTo(from);
    return (index & 1) == 1 ? edges[index] : from;
  }

  public boolean isEmpty() {
    return count == 0;
  }

  public int rangeCount() {
    return count / 2;
  }

  /** How many members there are. */
  public long total() {
    long total = 0;
    for (int i = 0; i < count; i += 2) {
      total += edges[i + 1] - edges[i];
    }
    return total;
  }

  /** A snapshot of the ranges, in order. */
  public List<Range> list() {
    List<Range> ranges = new ArrayList<>(count / 2);
    for (int i = 0; i < count; i += 2) {
      ranges.add(new Range(edges[i], edges[i + 1]));
    }
    return ranges;
  }

  /** Visits the set in pieces that cross no multiple of {@code step}. */
  public void forEachPiece(int step, Consumer<Range> action) {
    for (Range range : list()) {
      for (long at = range.start; at < range.end; ) {
        long end = at + Math.min(range.end - at, step - at % step);
        action.accept(new Range(at, end));
        at = end;
      }
    }
  }

  private int edgesUpTo(long value) {
    int found = Arrays.binarySearch(edges, 0, count, value);
    return found >= 0 ? found + 1 : -found - 1;
  }

  // Drops the edges in [start, end], then keeps each bound where membership changes there.
  private Ranges paint(long start, long end, int parityOfChange) {
    if (start >= end) {
      return this;
    }
    int low = edgesUpTo(start - 1);
    int high = edgesUpTo(end);
    boolean keepStart = (low & 1) == parityOfChange;
    boolean keepEnd = (high & 1) == parityOfChange;
    int tail = low + (keepStart ? 1 : 0) + (keepEnd ? 1 : 0);
    int newCount = tail + count - high;
    if (newCount > edges.length) {
      edges = Arrays.copyOf(edges, Math.max(newCount, edges.length * 2));
    }
    System.arraycopy(edges, high, edges, tail, count - high);
    if (keepStart) {
      edges[low] = start;
    }
    if (keepEnd) {
      edges[tail - 1] = end;
    }
    count = newCount;
    return this;
  }

  @Override
  public boolean equals(@Nullable Object other) {
    return other instanceof Ranges that
        && Arrays.equals(edges, 0, count, that.edges, 0, that.count);
  }

  @Override
  public int hashCode() {
    return list().hashCode();
  }

  @Override
  public String toString() {
    return Arrays.toString(Arrays.copyOf(edges, count));
  }
}
