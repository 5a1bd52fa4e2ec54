package dev.larder.it.faults;

import dev.larder.it.harness.Mount;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;

/** Finds out when one mount lost its session. A fault that it rode out excuses nothing. */
final class Absences {
  private record Span(long start, long end) {}

  private final Mount mount;
  private final long leaseNanos;
  private final Instant origin = Instant.now().minusNanos(System.nanoTime());
  private final List<Span> stalls = new CopyOnWriteArrayList<>();
  private final List<Span> restarts = new CopyOnWriteArrayList<>();

  Absences(Mount mount, Duration lease) {
    this.mount = mount;
    leaseNanos = lease.toNanos();
  }

  /** A silence or a freeze that began at this time is about to end. */
  void stalledSince(long start) {
    stalls.add(new Span(start, System.nanoTime()));
  }

  /** The mount was killed at this time, and is up again. */
  void restartedSince(long killed) {
    restarts.add(new Span(killed, System.nanoTime()));
  }

  List<Absence> all() {
    List<Absence> all = new ArrayList<>();
    List<Span> outages = new ArrayList<>();
    long lost = 0;
    for (String line : mount.log().lines().toList()) {
      if (line.endsWith("; reconnecting")) {
        lost = timeOf(line);
        outages.add(new Span(lost, Long.MAX_VALUE));
      } else if (line.matches(".* connected to .* again.*")) {
        outages.set(outages.size() - 1, new Span(lost, timeOf(line)));
        if (line.endsWith("in a new session")) {
          all.add(absence(lost, timeOf(line)));
        }
      }
    }
    long born = 0;
    for (Span restart : restarts) {
      // It may have lapsed before the kill, and not have lived to say so.
      long since = restart.start;
      for (Span outage : outages) {
        since = outage.start > born && outage.end > since ? Math.min(since, outage.start) : since;
      }
      all.add(absence(since, restart.end));
      born = restart.start;
    }
    return all;
  }

  /** A mount notices that it has been away only after a lease term, or when it is thawed. */
  private Absence absence(long noticed, long end) {
    for (Span stall : stalls) {
      if (stall.start < noticed - leaseNanos / 2 && stall.end > noticed - leaseNanos / 2) {
        return new Absence(mount.name(), stall.start, stall.end, end);
      }
    }
    return new Absence(mount.name(), noticed - leaseNanos / 2, 0, end);
  }

  private long timeOf(String line) {
    return Duration.between(origin, Instant.parse(line.split(" ", 2)[0])).toNanos();
  }

  long killsWithPendingChanges() {
    return mount.log().lines().filter(line -> line.contains("that an earlier mount left")).count();
  }
}
