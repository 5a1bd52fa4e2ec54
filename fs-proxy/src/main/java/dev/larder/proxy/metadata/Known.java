package dev.larder.proxy.metadata;

import dev.larder.protocol.Attr;

/**
 * Attributes and their sequence number.
 *
 * @param validMillis for how long the kernel may go on using them
 */
public record Known(Attr attr, long sequence, long validMillis) {
  /** The released name of {@link #sequence}. */
  public long date() {
    return sequence;
  }
}
