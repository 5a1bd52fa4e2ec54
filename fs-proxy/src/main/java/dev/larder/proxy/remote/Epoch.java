package dev.larder.proxy.remote;

/**
 * Puts the facts of all links in one order: the link's number goes above the server's sequence
 * number. A fact is only as good as the leases of its link.
 */
public final class Epoch {
  private static final int SEQUENCE_BITS = 40;

  private Epoch() {}

  public static long date(long epoch, long sequence) {
    return (epoch << SEQUENCE_BITS) | (sequence & ((1L << SEQUENCE_BITS) - 1));
  }

  public static long of(long date) {
    return date >>> SEQUENCE_BITS;
  }
}
