package dev.larder.server.lease;

import java.util.concurrent.atomic.AtomicLong;

/**
 * Orders all that the server tells mounts. Of two facts, the one with the higher sequence holds.
 */
public final class Sequence {
  private final AtomicLong last = new AtomicLong();

  long next() {
    return last.incrementAndGet();
  }
}
