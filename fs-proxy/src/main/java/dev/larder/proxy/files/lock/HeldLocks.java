package dev.larder.proxy.files.lock;

import dev.larder.protocol.LockSet;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.BooleanSupplier;

/**
 * The locks that the server has granted to this mount. They are recorded to take them back after a
 * server restart, and to know what is lost with a lease. Its monitor guards it, and is a leaf.
 */
public final class HeldLocks {
  /**
   * One owner's locks, at one moment.
   *
   * @param uncertain whether the server may hold more than this, because a request went unanswered
   */
  public record Holding(List<RangeLock> locks, int process, long sinceNanos, boolean uncertain) {}

  /** A lock of this mount that is in the way of another. */
  public record Conflict(RangeLock lock, int process) {}

  private static final class State {
    final LockSet locks = new LockSet();
    final long sinceNanos = System.nanoTime();
    long handle;
    int process;
    boolean uncertain;
  }

  private final Map<LockOwner, State> owners = new HashMap<>();
  private volatile boolean any;

  /** Whether any lock is held on this mount. */
  public boolean any() {
    return any;
  }

  public boolean holds(LockOwner owner) {
    if (!any) {
      return false;
    }
    synchronized (this) {
      return owners.containsKey(owner);
    }
  }

  /**
   * Records a granted lock, unless its link has gone: then it was not among those taken back on the
   * next link. Returns whether it did.
   */
  synchronized boolean granted(
      LockOwner owner, RangeLock lock, long handle, int process, BooleanSupplier linkIsCurrent) {
    if (!linkIsCurrent.getAsBoolean()) {
      return false;
    }
    State state = stateOf(owner);
    state.locks.apply(lock);
    state.handle = handle;
    state.process = process;
    return true;
  }

  synchronized void released(LockOwner owner, RangeLock unlock) {
    State state = owners.get(owner);
    if (state != null) {
      state.locks.apply(unlock);
      dropIfEmpty(owner, state);
    }
  }

  synchronized void setUncertain(LockOwner owner, boolean uncertain) {
    State state = stateOf(owner);
    state.uncertain = uncertain;
    dropIfEmpty(owner, state);
  }

  /** An fcntl lock of another owner on this mount that excludes this one. */
  public synchronized Optional<Conflict> conflict(LockOwner asker, RangeLock lock) {
    for (Map.Entry<LockOwner, State> entry : owners.entrySet()) {
      LockOwner owner = entry.getKey();
      if (owner.inode().equals(asker.inode()) && !owner.whole() && owner.id() != asker.id()) {
        for (RangeLock held : entry.getValue().locks.locks()) {
          boolean overlaps = held.start() < lock.end() && lock.start() < held.end();
          if (overlaps && (held.type() == LockType.WRITE || lock.type() == LockType.WRITE)) {
            return Optional.of(new Conflict(held, entry.getValue().process));
          }
        }
      }
    }
    return Optional.empty();
  }

  /** The owners whose last lock was taken through this handle. */
  public synchronized List<LockOwner> takenThrough(long handle) {
    List<LockOwner> found = new ArrayList<>();
    owners.forEach(
        (owner, state) -> {
          if (state.handle == handle && state.locks.size() > 0) {
            found.add(owner);
          }
        });
    return found;
  }

  synchronized Map<LockOwner, Holding> all() {
    Map<LockOwner, Holding> all = new HashMap<>();
    owners.forEach(
        (owner, state) ->
            all.put(
                owner,
                new Holding(
                    state.locks.locks(), state.process, state.sinceNanos, state.uncertain)));
    return all;
  }

  private State stateOf(LockOwner owner) {
    any = true;
    return owners.computeIfAbsent(owner, unused -> new State());
  }

  private void dropIfEmpty(LockOwner owner, State state) {
    if (state.locks.size() == 0 && !state.uncertain) {
      owners.remove(owner);
      any = !owners.isEmpty();
    }
  }
}
