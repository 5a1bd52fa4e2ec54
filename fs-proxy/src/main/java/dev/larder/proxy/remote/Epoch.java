package dev.larder.proxy.remote;

/**
 * Puts the facts of all links in one order: the link's number goes above the server's sequence
 * number. A fact is only as good as the leases of its link.
 */
public final class Epoch {
  private static final int SEQUENCE_BITS = 40;

  private Epoch() {}

  /** The mount's sequence number for the server's sequence number on this link. */
  public static long sequence(long epoch, long sequence) {
    return (epoch << SEQUENCE_BITS) | (sequence & ((1L << SEQUENCE_BITS) - 1));
  }

  /** The released name of {@link #sequence}. */
  public static long date(long epoch, long sequence) {
    return sequence(epoch, sequence);
  }

  public static long of(long sequence) {
    return sequence >>> SEQUENCE_BITS;
  }
}
