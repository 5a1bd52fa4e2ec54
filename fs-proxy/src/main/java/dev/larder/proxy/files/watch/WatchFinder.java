package dev.larder.proxy.files.watch;

import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.TableLock;
import dev.larder.proxy.files.kernel.KernelInodes;
import dev.larder.proxy.files.process.Inotifies;
import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.Set;
import java.util.concurrent.atomic.AtomicBoolean;

/** The thread that searches for watches when there is a reason to, and keeps their leases. */
final class WatchFinder {
  /** Searches take at most one part in so many of a core's time, after a first allowance. */
  private static final long SHARE = 50;

  private static final long ALLOWANCE_NANOS = Duration.ofMillis(150).toNanos();
  private static final long LEAST_GAP_NANOS = Duration.ofMillis(2).toNanos();

  /** While there are watches, how often to look for those that have ended. */
  private static final long ROUTINE_NANOS = Duration.ofSeconds(2).toNanos();

  /** How long a program may take to add the watch that it was seen to ask for. */
  private static final long GRACE_NANOS = Duration.ofSeconds(2).toNanos();

  private static final long EXPECTED_NANOS = Duration.ofMillis(100).toNanos();

  private final TableLock lock;
  private final KernelInodes nodes;
  private final Baseline baseline;
  private final WatchedLeases leases;
  private final Inotifies inotifies;
  private final Runnable wakeSender;
  private final Wakeup wakeup;

  private final AtomicBoolean isWanted = new AtomicBoolean();
  private volatile long routineAt = System.nanoTime();
  private volatile boolean isWatchExpected;

  /** When the searches so far will have been paid for. */
  private long paidAt = System.nanoTime();

  private long allowedAt = System.nanoTime();

  WatchFinder(
      TableLock lock,
      KernelInodes nodes,
      Baseline baseline,
      WatchedLeases leases,
      Inotifies inotifies,
      Wakeup wakeup,
      Runnable wakeSender) {
    this.wakeup = wakeup;
    this.lock = lock;
    this.nodes = nodes;
    this.baseline = baseline;
    this.leases = leases;
    this.inotifies = inotifies;
    this.wakeSender = wakeSender;
  }

  /**
   * {@code always} is for a mount that hears of no change, and so has no other reason to search.
   */
  void start(boolean always) {
    wakeup.serve("watch-search", () -> round(always));
    routineAt = System.nanoTime() + ROUTINE_NANOS;
    wakeup.ring();
  }

  /** Asks for a search that begins after this call. */
  void searchSoon() {
    if (!isWanted.getAndSet(true)) {
      wakeup.ring();
    }
  }

  /** A program may be about to add a watch. */
  void expectWatch() {
    if (!isWatchExpected) {
      routineAt = System.nanoTime() + EXPECTED_NANOS;
      isWatchExpected = true;
      wakeup.ring();
    }
  }

  private long round(boolean always) {
    boolean isRoutine;
    synchronized (lock) {
      isRoutine = always || isWatchExpected || !baseline.watches().isEmpty();
    }
    long now = System.nanoTime();
    if (isRoutine && now - routineAt >= 0) {
      routineAt = now + Math.max(ROUTINE_NANOS, 4 * (paidAt - now));
      isWatchExpected = false;
      isWanted.set(true);
    }
    if (now - allowedAt >= 0 && isWanted.getAndSet(false)) {
      searchNow();
      // It may have found the first watch, or the end of the last.
      wakeup.ring();
    }
    long pause = leases.renew();
    if (isWanted.get()) {
      return Math.min(pause, (allowedAt - now) / 1_000_000);
    }
    return isRoutine ? Math.min(pause, (routineAt - now) / 1_000_000) : pause;
  }

  private void searchNow() {
    long began = System.nanoTime();
    long cpu = Inotifies.ownCpuNanos();
    synchronized (lock) {
      baseline.recent.searchBegins();
    }
    Set<Long> watched = inotifies.watchedInodes();
    Collection<Inode> added;
    synchronized (lock) {
      for (Watch watch : List.copyOf(baseline.watches())) {
        if (!watched.remove(watch.inode.number) && began - watch.sinceNanos > GRACE_NANOS) {
          baseline.end(watch);
        }
      }
      added = nodes.withNumbers(watched);
    }
    added.forEach(this::add);
    synchronized (lock) {
      baseline.recent.searchEnds();
    }
    wakeSender.run();
    long now = System.nanoTime();
    paidAt = now + Math.max(0, paidAt - now) + SHARE * (Inotifies.ownCpuNanos() - cpu);
    allowedAt = now + Math.max(LEAST_GAP_NANOS, paidAt - now - SHARE * ALLOWANCE_NANOS);
  }

  void add(Inode inode) {
    synchronized (lock) {
      if (baseline.watchOn(inode) == null) {
        leases.want(baseline.begin(inode));
      }
    }
  }
}
