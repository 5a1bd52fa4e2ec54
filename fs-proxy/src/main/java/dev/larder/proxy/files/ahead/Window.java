package dev.larder.proxy.files.ahead;

/**
 * How much a walk may fetch ahead, in bytes or in names. Only use earns credit, so what is fetched
 * in vain stays in proportion to what the walk uses.
 */
final class Window {
  private static final int GAIN = 3;

  private final long bonus;
  private final long smallestBatch;
  private final long largestBatch;
  private long credit;

  /** Fetched, and still expected to be used. */
  private long ahead;

  /** {@code bonus} is what each use earns beside its size: the worth of a round trip. */
  Window(long credit, long bonus, long smallestBatch, long largestBatch) {
    this.credit = credit;
    this.bonus = bonus;
    this.smallestBatch = smallestBatch;
    this.largestBatch = largestBatch;
  }

  /** The walk has used something, and {@code limit} is the most that may be ahead of it. */
  void used(long size, boolean wasGuessed, long limit) {
    credit = Math.min(limit, credit + GAIN * size + bonus);
    // After a miss, some of what is ahead lies elsewhere, and must not block guesses from here.
    ahead = Math.max(0, ahead - (wasGuessed ? size : largestBatch));
  }

  /** The size of the next batch; 0 while it would be too small to be worth a request. */
  long room(long limit) {
    long room = Math.min(largestBatch, Math.min(credit, limit - ahead));
    long worthwhile = Math.min(Math.min(largestBatch, limit / 2), Math.max(smallestBatch, ahead));
    return room >= worthwhile ? room : 0;
  }

  /** A negative amount gives back what a batch did not need. */
  void spend(long amount) {
    credit -= amount;
    ahead = Math.max(0, ahead + amount);
  }
}
