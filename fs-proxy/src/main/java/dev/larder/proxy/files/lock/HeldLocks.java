package dev.larder.proxy.files.lock;

import dev.larder.protocol.Held;
import dev.larder.protocol.LockSet;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Threads;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.remote.Signals;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.BooleanSupplier;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/**
 * The locks that the server has granted to this mount. They are recorded to take them back after a
 * server restart, and to know what is lost with a lease. Its monitor guards it, and is a leaf.
 *
 * <p>The locks of an open file (flock and {@code F_OFD_SETLK}) end with its last close, but the
 * kernel reports that only after the close has returned. By then it may have given the same owner
 * to another open file. So each range remembers the handle that it was taken through.
 */
public final class HeldLocks {
  /**
   * One owner's locks, at one moment.
   *
   * @param uncertain whether the server may hold other locks, as after an unanswered request
   */
  public record Holding(
      List<RangeLock> locks, int process, long sinceNanos, boolean uncertain, boolean unconfirmed) {
    /** The locks whose type the server may have changed. Unconfirmed ones are asked for later. */
    List<RangeLock> doubtful() {
      return uncertain && !unconfirmed ? locks : List.of();
    }
  }

  /** A lock of this mount that is in the way of another. */
  public record Conflict(RangeLock lock, int process) {}

  private static final class State {
    final LockSet locks = new LockSet();

    /** What the server has granted. It is more than the locks while some of that is only kept. */
    final LockSet granted = new LockSet();

    long keptSince;
    final Map<Long, Ranges> byHandle = new HashMap<>();
    long sinceNanos;
    int process;
    boolean uncertain;

    /** Whether the server may hold less than the locks, since they were taken or kept offline. */
    boolean unconfirmed;

    /** Whether its program has given all of them up, and they only wait for the journal. */
    boolean leaving;

    /** Requests for more locks that are under way. */
    int asking;

    /** Ended handles whose locks are being released. */
    int ending;

    /** When a descriptor of one of its handles was last closed. */
    long closedNanos = System.nanoTime() - RECENT_NANOS;
  }

  /** For so long after a close, the report of the handle's end may still come. */
  private static final long RECENT_NANOS = Duration.ofSeconds(1).toNanos();

  /** The kernel has sent that report before any later request, so only our threads can delay it. */
  private static final long REPORT_NANOS = Duration.ofMillis(200).toNanos();

  private static final long POLL_MILLIS = 20;

  private final Map<Inode, Map<LockOwner, State>> files = new ConcurrentHashMap<>();

  /** Whether any lock is held or asked for on this mount. */
  public boolean any() {
    return !files.isEmpty();
  }

  public boolean holds(LockOwner owner) {
    if (!files.containsKey(owner.inode())) {
      return false;
    }
    synchronized (this) {
      State state = ownersOf(owner.inode()).get(owner);
      return state != null && (state.locks.size() > 0 || state.uncertain);
    }
  }

  /** The owner's write locks. */
  public synchronized List<RangeLock> writeLocksOf(LockOwner owner) {
    State state = ownersOf(owner.inode()).get(owner);
    return state == null
        ? List.of()
        : state.locks.locks().stream().filter(lock -> lock.type() == LockType.WRITE).toList();
  }

  /** Keeps the owner's request apart from the release of an ended handle's locks, until closed. */
  synchronized Held asking(LockOwner owner) {
    while (stateOf(owner).ending > 0) {
      Signals.check(false);
      Threads.waitOn(this, POLL_MILLIS);
    }
    State state = stateOf(owner);
    state.asking++;
    return () -> update(owner, () -> state.asking--);
  }

  /** The other side of {@link #asking}. */
  synchronized Held ending(LockOwner owner) {
    State state = stateOf(owner);
    state.ending++;
    while (state.asking > 0) {
      Threads.waitOn(this, POLL_MILLIS);
    }
    return () -> update(owner, () -> state.ending--);
  }

  /** Waits for the owners that are giving locks up at this moment. */
  public synchronized void awaitEndings() {
    for (State state :
        files.values().stream().flatMap(owners -> owners.values().stream()).toList()) {
      while (state.ending > 0) {
        Threads.waitOn(this, POLL_MILLIS);
      }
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
    state.granted.apply(lock);
    take(state, lock, handle, process);
    return true;
  }

  /**
   * Whether a lock that the server knows nothing of is in the way. If so, this one is only kept.
   */
  synchronized boolean yieldsToUnconfirmed(LockOwner owner, RangeLock lock) {
    boolean yields =
        ownersOf(owner.inode()).entrySet().stream()
            .anyMatch(
                other -> other.getValue().unconfirmed && obstacle(other, owner, lock).isPresent());
    if (yields) {
      stateOf(owner).granted.apply(lock);
    }
    return yields;
  }

  /** Takes a lock without the server, unless one of this mount is in the way. */
  synchronized boolean grantHere(LockOwner owner, RangeLock lock, long handle, int process) {
    if (conflict(owner, lock).isPresent()) {
      if (owner.whole()) {
        // A conversion that fails gives up the old lock, as flock(2) says.
        releaseHere(owner, RangeLock.wholeFile(LockType.UNLOCK));
      }
      return false;
    }
    State state = unconfirm(owner);
    state.granted.apply(lock);
    take(state, lock, handle, process);
    return true;
  }

  synchronized void releaseHere(LockOwner owner, RangeLock unlock) {
    unconfirm(owner);
    released(owner, unlock);
  }

  /** The server's session has ended, and with it all that the server held. */
  synchronized void lapsed(LockOwner owner) {
    update(owner, () -> unconfirm(owner).uncertain = false);
  }

  private State unconfirm(LockOwner owner) {
    State state = stateOf(owner);
    state.uncertain |= !state.unconfirmed && state.granted.size() > 0;
    state.unconfirmed = true;
    return state;
  }

  List<LockOwner> unconfirmed() {
    return ownersWhere(state -> state.unconfirmed);
  }

  private synchronized List<LockOwner> ownersWhere(Predicate<State> condition) {
    return files.values().stream()
        .flatMap(owners -> owners.entrySet().stream())
        .filter(entry -> condition.test(entry.getValue()))
        .map(Map.Entry::getKey)
        .toList();
  }

  synchronized void confirmed(LockOwner owner) {
    update(owner, () -> stateOf(owner).unconfirmed = false);
  }

  /**
   * Takes a lock that the server has granted before, and that has been kept. Returns whether it
   * did.
   */
  synchronized boolean retake(LockOwner owner, RangeLock lock, long handle, int process) {
    State state = ownersOf(owner.inode()).get(owner);
    if (state == null
        || state.ending > 0
        || state.asking > 0
        || state.uncertain
        || !rangesOf(state.granted, lock.type() == LockType.WRITE)
            .covers(lock.start(), lock.end())) {
      return false;
    }
    take(state, lock, handle, process);
    return true;
  }

  /** Notes that nothing more will be written under these ranges. */
  synchronized void leave(LockOwner owner, RangeLock unlock) {
    State state = stateOf(owner);
    state.leaving = rangesOf(state.locks, false).remove(unlock.start(), unlock.end()).isEmpty();
  }

  synchronized boolean isLeaving(LockOwner owner) {
    State state = ownersOf(owner.inode()).get(owner);
    return state != null && state.leaving;
  }

  /** Releases a lock here, and keeps it on the server. */
  synchronized void keep(LockOwner owner, RangeLock unlock, long now) {
    update(
        owner,
        () -> {
          apply(stateOf(owner), unlock);
          stateOf(owner).keptSince = now;
        });
  }

  /**
   * The owners that have kept more than they hold since this time or earlier, of one file or all.
   */
  List<LockOwner> keepers(@Nullable Inode inode, long before) {
    if (inode == null ? files.isEmpty() : !files.containsKey(inode)) {
      return List.of();
    }
    List<LockOwner> keepers = new ArrayList<>();
    synchronized (this) {
      for (Map<LockOwner, State> owners :
          inode == null ? files.values() : List.of(ownersOf(inode))) {
        owners.forEach(
            (owner, state) -> {
              if (state.keptSince <= before && !surplusOf(state).isEmpty()) {
                keepers.add(owner);
              }
            });
      }
    }
    return keepers;
  }

  /** Stops keeping, and returns the requests that make the server agree. */
  synchronized List<RangeLock> takeSurplus(LockOwner owner) {
    List<RangeLock> surplus = surplusOf(stateOf(owner));
    update(owner, () -> surplus.forEach(stateOf(owner).granted::apply));
    return surplus;
  }

  private static List<RangeLock> surplusOf(State state) {
    List<RangeLock> surplus = new ArrayList<>();
    Ranges unused = rangesOf(state.granted, false).removeAll(rangesOf(state.locks, false));
    Ranges onlyRead =
        rangesOf(state.granted, true).removeAll(rangesOf(state.locks, true)).removeAll(unused);
    unused
        .list()
        .forEach(range -> surplus.add(new RangeLock(LockType.UNLOCK, range.start(), range.end())));
    onlyRead
        .list()
        .forEach(range -> surplus.add(new RangeLock(LockType.READ, range.start(), range.end())));
    return surplus;
  }

  private static Ranges rangesOf(LockSet locks, boolean exclusiveOnly) {
    Ranges ranges = new Ranges();
    for (RangeLock lock : locks.locks()) {
      if (!exclusiveOnly || lock.type() == LockType.WRITE) {
        ranges.add(lock.start(), lock.end());
      }
    }
    return ranges;
  }

  private static void take(State state, RangeLock lock, long handle, int process) {
    state.sinceNanos = state.locks.size() == 0 ? System.nanoTime() : state.sinceNanos;
    apply(state, lock);
    state.byHandle.computeIfAbsent(handle, unused -> new Ranges()).add(lock.start(), lock.end());
    state.process = process;
  }

  synchronized void released(LockOwner owner, RangeLock unlock) {
    update(
        owner,
        () -> {
          apply(stateOf(owner), unlock);
          stateOf(owner).granted.apply(unlock);
        });
  }

  synchronized void setUncertain(LockOwner owner, boolean uncertain) {
    update(owner, () -> stateOf(owner).uncertain = uncertain);
  }

  /** The server has these locks of the owner, who may have given some up in the meantime. */
  synchronized void serverHas(LockOwner owner, List<RangeLock> locks) {
    Ranges known = rangesOf(stateOf(owner).granted, false);
    boolean hasMore = locks.stream().anyMatch(lock -> !known.covers(lock.start(), lock.end()));
    // Unconfirmed locks may yet be given up without a word to the server.
    boolean mayHaveMore = stateOf(owner).unconfirmed && !locks.isEmpty();
    setUncertain(owner, stateOf(owner).uncertain || hasMore || mayHaveMore);
  }

  synchronized void serverHasOnly(LockOwner owner, List<RangeLock> locks) {
    setUncertain(owner, false);
    serverHas(owner, locks);
  }

  /** The owners of whom the server may hold more than is recorded. */
  List<LockOwner> uncertain() {
    return any() ? ownersWhere(state -> state.uncertain) : List.of();
  }

  /** Notes that one of the handle's descriptors has been closed. It may have been the last. */
  public void closed(Inode inode, long handle) {
    for (LockOwner owner : takenThrough(inode, handle)) {
      update(owner, () -> stateOf(owner).closedNanos = System.nanoTime());
    }
  }

  /** Gives the locks in the way a moment to end, if their files may just have been closed. */
  public synchronized void awaitClosed(LockOwner asker, RangeLock lock) {
    long began = System.nanoTime();
    // A pause of the whole process counts as one poll, since the report could not be read in it.
    for (long waited = 0; mayEndSoon(asker, lock, began, waited < REPORT_NANOS); ) {
      Signals.check(false);
      long before = System.nanoTime();
      Threads.waitOn(this, POLL_MILLIS);
      waited += Math.min(System.nanoTime() - before, Duration.ofMillis(POLL_MILLIS).toNanos());
    }
  }

  private boolean mayEndSoon(LockOwner asker, RangeLock lock, long began, boolean reportMayCome) {
    for (Map.Entry<LockOwner, State> entry : ownersOf(asker.inode()).entrySet()) {
      State state = entry.getValue();
      boolean justClosed = reportMayCome && began - state.closedNanos < RECENT_NANOS;
      if (state.ending > 0 || (justClosed && obstacle(entry, asker, lock).isPresent())) {
        return true;
      }
    }
    return false;
  }

  /** A lock of the same kind, of another owner on this mount, that excludes this one. */
  public synchronized Optional<Conflict> conflict(LockOwner asker, RangeLock lock) {
    for (Map.Entry<LockOwner, State> entry : ownersOf(asker.inode()).entrySet()) {
      Optional<RangeLock> obstacle = obstacle(entry, asker, lock);
      if (obstacle.isPresent()) {
        return Optional.of(new Conflict(obstacle.get(), entry.getValue().process));
      }
    }
    return Optional.empty();
  }

  private static Optional<RangeLock> obstacle(
      Map.Entry<LockOwner, State> other, LockOwner asker, RangeLock lock) {
    if (other.getKey().whole() != asker.whole() || other.getKey().id() == asker.id()) {
      return Optional.empty();
    }
    for (RangeLock held : other.getValue().locks.locks()) {
      boolean overlaps = held.start() < lock.end() && lock.start() < held.end();
      if (overlaps && (held.type() == LockType.WRITE || lock.type() == LockType.WRITE)) {
        return Optional.of(held);
      }
    }
    return Optional.empty();
  }

  /** The owners that have locks which were last taken through this handle. */
  public List<LockOwner> takenThrough(Inode inode, long handle) {
    if (!files.containsKey(inode)) {
      return List.of();
    }
    synchronized (this) {
      return ownersOf(inode).entrySet().stream()
          .filter(entry -> entry.getValue().byHandle.containsKey(handle))
          .map(Map.Entry::getKey)
          .toList();
    }
  }

  synchronized Ranges rangesTakenThrough(LockOwner owner, long handle) {
    State state = ownersOf(owner.inode()).get(owner);
    return state == null ? new Ranges() : state.byHandle.getOrDefault(handle, new Ranges()).copy();
  }

  synchronized Map<LockOwner, Holding> all() {
    Map<LockOwner, Holding> all = new HashMap<>();
    for (Map<LockOwner, State> owners : files.values()) {
      owners.forEach(
          (owner, state) -> {
            if (holds(owner)) {
              all.put(
                  owner,
                  new Holding(
                      state.locks.locks(),
                      state.process,
                      state.sinceNanos,
                      state.uncertain,
                      state.unconfirmed));
            }
          });
    }
    return all;
  }

  private static void apply(State state, RangeLock lock) {
    state.leaving = false;
    state.locks.apply(lock);
    state.byHandle.values().removeIf(ranges -> ranges.remove(lock.start(), lock.end()).isEmpty());
  }

  private Map<LockOwner, State> ownersOf(Inode inode) {
    assert Thread.holdsLock(this);
    return files.getOrDefault(inode, Map.of());
  }

  private State stateOf(LockOwner owner) {
    assert Thread.holdsLock(this);
    return files
        .computeIfAbsent(owner.inode(), unused -> new HashMap<>())
        .computeIfAbsent(owner, unused -> new State());
  }

  private synchronized void update(LockOwner owner, Runnable change) {
    change.run();
    State state = stateOf(owner);
    if (state.granted.size() == 0 && !state.uncertain && state.asking == 0 && state.ending == 0) {
      Map<LockOwner, State> owners = ownersOf(owner.inode());
      owners.remove(owner);
      if (owners.isEmpty()) {
        files.remove(owner.inode());
      }
    }
    notifyAll();
  }
}
