package dev.larder.it.injvm;

import dev.larder.protocol.time.Clock;
import java.util.concurrent.atomic.AtomicLong;

/** Stands still until a test moves it, so no lease runs out because the machine is slow. */
public final class ManualClock implements Clock {
  private final AtomicLong now = new AtomicLong(1_000_000);

  @Override
  public long millis() {
    return now.get();
  }

  public void advance(long millis) {
    now.addAndGet(millis);
  }
}
