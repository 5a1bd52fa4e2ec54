package dev.larder.proxy.remote;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Threads;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Request;
import java.util.concurrent.Future;
import java.util.function.Supplier;

/**
 * Holds a mount's content to the {@link BandwidthLimit}, by delaying the requests that carry it or
 * ask for it. They wait here and not in a socket, so every other request passes them. What has been
 * paid outlasts a link, or one that breaks often would never carry anything.
 */
final class Pacer {
  private static final long TICK_MILLIS = 10;

  private final Supplier<BandwidthLimit> limit;
  private final Clock clock;

  @GuardedBy("this")
  private final Allowance up;

  @GuardedBy("this")
  private final Allowance down;

  @GuardedBy("this")
  private boolean isTicking;

  @GuardedBy("this")
  private boolean hasDelayed;

  Pacer(Supplier<BandwidthLimit> limit, Clock clock) {
    this.limit = limit;
    this.clock = clock;
    up = new Allowance(clock.millis());
    down = new Allowance(clock.millis());
  }

  /**
   * Runs {@code send}, which must not wait, now or when the request's turn has come; but not once
   * {@code reply} has failed.
   */
  synchronized void submit(Request.Lane lane, Fare fare, Future<?> reply, Runnable send) {
    advance();
    // The requests of one stage must stay in order.
    if (fare.up() > 0 || holdsPartOf(fare.stage())) {
      up.add(lane, new Allowance.Transfer(fare.up(), fare.stage(), reply, send));
    } else if (fare.down() >= 0) {
      down.add(lane, new Allowance.Transfer(fare.down(), 0, reply, send));
    } else {
      send.run();
      return;
    }
    if (advance() && !isTicking) {
      Threads.start("pacer", this::tick);
      isTicking = true;
    }
  }

  /** Corrects what a request has paid, once the size of its answer is known. */
  synchronized void answered(Request.Lane lane, Fare fare, int bytes) {
    if (fare.mayBring()) {
      advance();
      down.refund(lane, Math.max(0, fare.down()) - bytes);
      advance();
    }
  }

  synchronized boolean holdsPartOf(long stage) {
    return stage != 0 && up.holdsPartOf(stage);
  }

  /** Whether anything has been held back since the last call. */
  synchronized boolean hasDelayed() {
    boolean result = hasDelayed;
    hasDelayed = isTicking;
    return result;
  }

  private void tick() {
    while (goesOn()) {
      Threads.sleep(TICK_MILLIS);
    }
  }

  private synchronized boolean goesOn() {
    isTicking = advance();
    return isTicking;
  }

  /** Returns whether anything still waits. */
  @GuardedBy("this")
  private boolean advance() {
    BandwidthLimit rates = limit.get();
    long now = clock.millis();
    up.advance(now, rates.up());
    down.advance(now, rates.down());
    boolean isWaiting = up.isWaiting() || down.isWaiting();
    hasDelayed |= isWaiting;
    return isWaiting;
  }
}
