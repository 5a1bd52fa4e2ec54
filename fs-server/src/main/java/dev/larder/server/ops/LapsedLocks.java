package dev.larder.server.ops;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.sys.Stat;
import dev.larder.server.support.ServerLimits;
import java.util.HashMap;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;

/**
 * The locks that mounts held when their leases ran out, until someone else takes one. They keep no
 * one out; they only let a mount that returns have them again. Its monitor is a leaf.
 */
final class LapsedLocks {
  record Holder(long session, long owner, boolean whole) {}

  /** One holder's locks on a file, and the file as it was when they lapsed. */
  record Lapsed(List<RangeLock> locks, Stat file) {
    boolean covers(RangeLock lock) {
      return locks.stream()
          .anyMatch(
              had ->
                  had.start() <= lock.start()
                      && lock.end() <= had.end()
                      && (had.type() == LockType.WRITE || lock.type() == LockType.READ));
    }

    boolean isUnchanged(Stat now) {
      return now.size() == file.size()
          && now.mtime() == file.mtime()
          && now.ctime() == file.ctime();
    }

    // On NFS an flock and an fcntl lock exclude each other, so the kind is ignored.
    private boolean excludes(RangeLock lock) {
      return locks.stream()
          .anyMatch(
              had ->
                  had.start() < lock.end()
                      && lock.start() < had.end()
                      && (had.type() == LockType.WRITE || lock.type() == LockType.WRITE));
    }
  }

  /** By file, oldest first. */
  @GuardedBy("this")
  private final Map<Long, Map<Holder, Lapsed>> files = new LinkedHashMap<>();

  @GuardedBy("this")
  private long ranges;

  synchronized void add(long file, Holder holder, Lapsed lapsed) {
    Lapsed earlier = files.computeIfAbsent(file, unused -> new HashMap<>()).put(holder, lapsed);
    ranges += lapsed.locks.size() - (earlier == null ? 0 : earlier.locks.size());
    for (Iterator<Map<Holder, Lapsed>> oldest = files.values().iterator();
        ranges > ServerLimits.LOCKS;
        oldest.remove()) {
      ranges -= rangesOf(oldest.next());
    }
  }

  synchronized Optional<Lapsed> find(long file, Holder holder) {
    return Optional.ofNullable(files.getOrDefault(file, Map.of()).get(holder));
  }

  /** Forgets the other sessions' locks that would have kept this one out. */
  synchronized void granted(long file, long session, RangeLock lock) {
    Map<Holder, Lapsed> holders = files.get(file);
    if (holders == null) {
      return;
    }
    ranges -= rangesOf(holders);
    holders
        .entrySet()
        .removeIf(it -> it.getKey().session != session && it.getValue().excludes(lock));
    ranges += rangesOf(holders);
    if (holders.isEmpty()) {
      files.remove(file);
    }
  }

  private static long rangesOf(Map<Holder, Lapsed> holders) {
    return holders.values().stream().mapToLong(lapsed -> lapsed.locks.size()).sum();
  }
}
