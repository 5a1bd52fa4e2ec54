package dev.larder.server.failover;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Threads;
import dev.larder.protocol.fence.Fence;
import dev.larder.protocol.time.Clock;
import java.util.Optional;
import java.util.function.Supplier;

/**
 * One period in which a server is the active one. It may change the storage and renew leases only
 * for a short time from the start of its last good check of the lock, and a successor waits that
 * time out. Past it, the server is in doubt until the next check has ended.
 *
 * <p>As a clock, it stands still during a doubt. Mounts cannot renew then, and must not lose their
 * locks for that.
 */
public final class ActivePeriod implements Fence, Clock {
  private static final long POLL_MILLIS = 50;

  private final Clock clock;
  private final long trustMillis;

  /** Is notified of every change. */
  private final Object lock = new Object();

  @GuardedBy("lock")
  private long trustedUntil;

  @GuardedBy("lock")
  private long doubtedMillis;

  @GuardedBy("lock")
  private long doubts;

  @GuardedBy("lock")
  private boolean wantsCheck;

  @GuardedBy("lock")
  private boolean ended;

  /** It starts in doubt. */
  public ActivePeriod(Clock clock, long trustMillis) {
    this.clock = clock;
    this.trustMillis = trustMillis;
    trustedUntil = clock.millis();
  }

  /** Runs one check. If that gives a reason why the lock is lost, the period ends. */
  public Optional<String> check(Supplier<Optional<String>> whyLost) {
    long started;
    long doubtsBefore;
    synchronized (lock) {
      started = clock.millis();
      doubtsBefore = doubts;
      wantsCheck = false;
    }
    Optional<String> lost = whyLost.get();
    synchronized (lock) {
      if (lost.isPresent()) {
        end();
      } else if (!ended && doubts == doubtsBefore && started + trustMillis > clock.millis()) {
        doubtedMillis += Math.max(0, clock.millis() - trustedUntil);
        trustedUntil = started + trustMillis;
        lock.notifyAll();
      }
    }
    return lost;
  }

  /** Waits until the next check is due. Returns false if the period has ended. */
  public boolean awaitNextCheck() {
    synchronized (lock) {
      if (!ended && !wantsCheck) {
        Threads.waitOn(lock, trustMillis / 4);
      }
      return !ended;
    }
  }

  @Override
  public boolean allows(long millis) {
    synchronized (lock) {
      long start = clock.millis();
      for (long now = start; !ended && now >= trustedUntil; now = clock.millis()) {
        askForCheck();
        if (now - start >= millis) {
          return false;
        }
        Threads.waitOn(lock, POLL_MILLIS);
      }
      return !ended;
    }
  }

  @Override
  public void doubt() {
    synchronized (lock) {
      doubts++;
      trustedUntil = Math.min(trustedUntil, clock.millis());
      askForCheck();
    }
  }

  @GuardedBy("lock")
  private void askForCheck() {
    if (!wantsCheck) {
      wantsCheck = true;
      lock.notifyAll();
    }
  }

  public boolean hasEnded() {
    synchronized (lock) {
      return ended;
    }
  }

  /** Nothing is allowed from now on. */
  public void end() {
    synchronized (lock) {
      ended = true;
      lock.notifyAll();
    }
  }

  @Override
  public long millis() {
    synchronized (lock) {
      long now = clock.millis();
      return (ended ? now : Math.min(now, trustedUntil)) - doubtedMillis;
    }
  }
}
