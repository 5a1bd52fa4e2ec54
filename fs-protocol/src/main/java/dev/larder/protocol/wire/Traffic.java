package dev.larder.protocol.wire;

import java.util.concurrent.atomic.LongAdder;

/** Counts the frames' bytes on any number of connections. */
public final class Traffic {
  final LongAdder sent = new LongAdder();
  final LongAdder received = new LongAdder();

  public long sent() {
    return sent.sum();
  }

  public long received() {
    return received.sum();
  }
}
