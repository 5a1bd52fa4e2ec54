package dev.larder.server.ops;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.LockSet;
import dev.larder.protocol.LockType;
import dev.larder.protocol.Name;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Threads;
import dev.larder.protocol.journal.Sqlite;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.export.Volume;
import dev.larder.server.lease.Observer;
import dev.larder.server.session.Peer;
import dev.larder.server.session.Session;
import dev.larder.server.session.SessionRegistry;
import dev.larder.server.support.Closer;
import dev.larder.server.support.DescriptorBudget;
import dev.larder.server.support.ServerLimits;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Consumer;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * Programs' locks, taken on the export's own files with a descriptor for each owner. So the kernel,
 * or the cluster filesystem, decides between mounts, between servers, and against direct users. A
 * lock that only one machine may have at a time brings a {@link SoleUse} with it.
 */
public final class FileLocks implements Held {
  private record Owner(Session session, long owner, boolean whole) {
    LapsedLocks.Holder holder() {
      return new LapsedLocks.Holder(session.id(), owner, whole);
    }
  }

  /** {@code fd} has the locks. Under a sole use, it is of that one's stand-in. */
  private record Holding(Fd fd, Held descriptor, LockSet locks, @Nullable SoleUse sole) {
    Fd file() {
      return sole == null ? fd : sole.file;
    }

    void close() {
      fd.close();
      descriptor.close();
    }
  }

  /** A file with locks or with requests for them. Its monitor guards its holdings. */
  private static final class Target {

    final Map<Owner, Holding> holdings = new HashMap<>();
    final long id;
    int users;
    volatile @Nullable SoleUse sole;

    Target(long id) {
      this.id = id;
    }

    @Nullable SoleUse soleUseOf(Owner owner) {
      SoleUse use = sole;
      return use != null && !owner.whole && use.session.equals(owner.session) ? use : null;
    }

    void remove(Owner owner) {
      Holding gone = requireNonNull(holdings.remove(owner));
      gone.close();
      if (gone.sole != null && holdings.values().stream().allMatch(each -> each.sole == null)) {
        gone.sole.close();
        sole = null;
      }
    }
  }

  private static final long WAIT_MILLIS = 200;

  /** Other servers and direct users give no word when they unlock. */
  private static final long POLL_MILLIS = 20;

  private final Export export;
  private final SessionRegistry registry;
  private final Observer observer;
  private final DescriptorBudget descriptors;
  private final Clock clock;
  private final Consumer<Session> catchUp;
  private final LapsedLocks lapsed = new LapsedLocks();

  /** Whether other servers grant locks on these files too, of which this one never hears. */
  private final boolean isShared;

  /** Also guards each entry's count of users. */
  private final Object lock = new Object();

  @GuardedBy("lock")
  private final Map<Long, Target> targets = new HashMap<>();

  private final Map<Session, Integer> counts = new ConcurrentHashMap<>();

  /** {@code catchUp} returns when a mount has heard of every direct edit so far. */
  public FileLocks(
      Export export,
      SessionRegistry registry,
      Observer observer,
      DescriptorBudget descriptors,
      Clock clock,
      boolean isShared,
      Consumer<Session> catchUp) {
    this.catchUp = catchUp;
    this.isShared = isShared;
    this.descriptors = descriptors;
    this.export = export;
    this.registry = registry;
    this.observer = observer;
    this.clock = clock;
  }

  public long count() {
    return counts.values().stream().mapToLong(Integer::longValue).sum();
  }

  public Reply.Locked lock(Session session, Peer peer, Request.Lock request) {
    RangeLock lock = request.lock();
    if (lock.start() < 0 || lock.end() <= lock.start()) {
      throw new FsException(Errno.EINVAL, "a lock's range is empty");
    }
    boolean unlock = lock.type() == LockType.UNLOCK;
    if (request.action() == Request.LockAction.RECLAIM
        && !(session.mayReclaim() && registry.isExpected(session.id()))) {
      throw new FsException(Errno.ENOLCK, "this mount's locks have lapsed");
    }
    // A journal tests for its mount, which is ready only once the journal has been sent.
    if (!unlock && request.action() != Request.LockAction.RECLAIM && !isTestForMount(request)) {
      registry.awaitReclaims();
    }
    long id = idOf(session, request.file());
    try (Item item = unlock ? null : find(session, request.file())) {
      Owner owner = new Owner(session, request.owner(), request.whole());
      Target target = enter(id);
      Reply.Locked result;
      try {
        result = decide(owner, peer, target, item, request);
      } finally {
        leave(id, target);
      }
      SoleUse sole = target.soleUseOf(owner);
      if (sole != null && !sole.isCaughtUp && result.granted() && !unlock) {
        // The lock also stands for files beside this one, which the host may just have changed.
        catchUp.accept(session);
        sole.isCaughtUp = true;
      }
      // Looked at once the lock is held, so that it shows the last holder's writes.
      Facts facts =
          item != null && result.granted() ? observer.describe(session, item) : Facts.NONE;
      return new Reply.Locked(facts, result.granted(), result.obstacle());
    }
  }

  private static boolean isTestForMount(Request.Lock request) {
    return request.action() == Request.LockAction.TEST && request.owner() == Request.Lock.MOUNT;
  }

  /** Grants a lapsed lock again, unless someone has since taken it or changed its file. */
  public Reply.Locked regain(Session session, Peer peer, Request.RegainLock again) {
    Request.Lock request = again.request();
    if (request.action() != Request.LockAction.TRY || request.lock().type() == LockType.UNLOCK) {
      throw new FsException(Errno.EINVAL, "only a try for a lock can regain one");
    }
    long id = idOf(session, request.file());
    LapsedLocks.Holder holder = new Owner(session, request.owner(), request.whole()).holder();
    if (lapsed.find(id, holder).filter(had -> had.covers(request.lock())).isEmpty()) {
      return new Reply.Locked(Facts.NONE, false, Optional.empty());
    }
    Reply.Locked result = lock(session, peer, request);
    // Only with the lock held can no one get in after these checks.
    if (!result.granted()
        || lapsed
            .find(id, holder)
            .filter(had -> isUnchanged(session, request.file(), had))
            .isPresent()) {
      return result;
    }
    RangeLock unlock = new RangeLock(LockType.UNLOCK, request.lock().start(), request.lock().end());
    lock(
        session,
        peer,
        new Request.Lock(
            request.file(), request.owner(), request.whole(), unlock, request.action()));
    return new Reply.Locked(result.facts(), false, Optional.empty());
  }

  private boolean isUnchanged(Session session, Ref file, LapsedLocks.Lapsed had) {
    try (Item item = find(session, file)) {
      return item == null
          ? export.linksOf(file.id(), had.file()) == 0
          : had.isUnchanged(item.fd().stat());
    }
  }

  // A negative id is a deferred file that was deleted, so only one mount knows of it.
  private static long idOf(Session session, Ref file) {
    return file.id() < 0 ? (file.id() ^ session.id()) | Long.MIN_VALUE : file.id();
  }

  private @Nullable Item find(Session session, Ref file) {
    return file.id() < 0 ? null : observer.reach(session, () -> export.search(file));
  }

  private Reply.Locked decide(
      Owner owner, Peer peer, Target target, @Nullable Item item, Request.Lock request) {
    boolean waits =
        request.action() == Request.LockAction.WAIT
            || request.action() == Request.LockAction.RECLAIM;
    long deadline = clock.millis() + (waits ? WAIT_MILLIS : 0);
    synchronized (target) {
      while (true) {
        // The mount asks again on its new link, and may have unlocked there by now.
        if (peer.isClosed() || owner.session.hasEnded()) {
          throw new FsException(Errno.ENOTCONN, "the connection is closed");
        }
        Reply.Locked result = attempt(owner, target, item, request);
        if (result.granted() || clock.millis() >= deadline) {
          return result;
        }
        Threads.waitOn(target, POLL_MILLIS);
      }
    }
  }

  private Reply.Locked attempt(
      Owner owner, Target target, @Nullable Item item, Request.Lock request) {
    RangeLock lock = request.lock();
    if (lock.type() == LockType.UNLOCK
        && request.action() != Request.LockAction.TEST
        && !target.holdings.containsKey(owner)) {
      return new Reply.Locked(Facts.NONE, true, Optional.empty());
    }
    if (lock.type() != LockType.UNLOCK
        && counts.getOrDefault(owner.session, 0) >= ServerLimits.LOCKS) {
      throw new FsException(Errno.ENOLCK, "this mount is at the limit of locks");
    }
    Holding holding = target.holdings.get(owner);
    if (holding == null) {
      holding = newHolding(target, item, owner);
      target.holdings.put(owner, holding);
    }
    int before = holding.locks.size();
    try {
      if (request.action() == Request.LockAction.TEST) {
        boolean isOwn = holding.sole != null && isTestForMount(request);
        Optional<RangeLock> obstacle = isOwn ? Optional.empty() : holding.fd.obstacle(lock);
        return new Reply.Locked(Facts.NONE, false, obstacle);
      }
      if (needsSoleUse(target, owner, holding, request)) {
        Holding sole = takeSoleUse(target, owner, holding, request);
        if (sole == null && before == 0) {
          return new Reply.Locked(Facts.NONE, false, Optional.empty());
        }
        holding = sole == null ? holding : sole;
      }
      boolean granted = set(holding, owner, lock);
      boolean isFirst = before == 0 && request.action() != Request.LockAction.RECLAIM;
      if (granted && isFirst && lock.type() != LockType.UNLOCK && registry.isAwaitingNow()) {
        // It may have been free only because its holder's server has just died.
        set(holding, owner, RangeLock.wholeFile(LockType.UNLOCK));
        granted = false;
      } else if (granted) {
        if (lock.type() != LockType.UNLOCK) {
          lapsed.granted(
              target.id, owner.session.id(), holding.sole == null ? lock : SoleUse.EVERYTHING);
        }
        target.notifyAll();
      }
      return new Reply.Locked(Facts.NONE, granted, Optional.empty());
    } finally {
      int change = holding.locks.size() - before;
      counts.compute(owner.session, (unused, count) -> sumOrNull(count, change));
      if (holding.locks.size() == 0) {
        target.remove(owner);
      }
    }
  }

  // An unlock counts too: a database takes up WAL mode under a lock, and may keep a part of it.
  private static boolean needsSoleUse(
      Target target, Owner owner, Holding holding, Request.Lock request) {
    RemotePath path = request.file().path();
    if (owner.whole || holding.sole != null || path.isRoot()) {
      return false;
    }
    // The locks of the mount's other programs could not be moved without a gap.
    boolean isAlone =
        target.holdings.keySet().stream()
            .noneMatch(
                other ->
                    !other.whole && other.session.equals(owner.session) && !other.equals(owner));
    return isAlone
        && Stream.concat(Stream.of(request.lock()), holding.locks.locks().stream())
            .filter(Sqlite.FILES::isOwnLock)
            .limit(1)
            .anyMatch(lock -> Sqlite.needsOneMachine(path.last(), lock, n -> start(holding.fd, n)));
  }

  private static byte[] start(Fd file, int most) {
    byte[] bytes = new byte[most];
    return Arrays.copyOf(bytes, file.read(0, bytes, 0, most));
  }

  /** Returns the owner's new holding, with the same locks; or null if the file has another user. */
  private @Nullable Holding takeSoleUse(
      Target target, Owner owner, Holding holding, Request.Lock request) {
    if (target.sole != null || isIndexInUseElsewhere(owner.session, request.file().path())) {
      return null;
    }
    Closer unused = new Closer();
    try {
      Held budget = unused.add(descriptors.take(owner.session.id(), 2, Errno.ENOLCK));
      SoleUse sole = new SoleUse(owner.session, holding.fd, unused.add(Fd.inMemory()), budget);
      Fd standIn = unused.add(sole.openStandIn());
      holding.locks.locks().forEach(lock -> standIn.lock(lock, false));
      if (!SoleUse.lockAll(holding.fd)) {
        return null;
      }
      sole.isCaughtUp = holding.locks.size() > 0 || request.action() == Request.LockAction.RECLAIM;
      Holding moved = new Holding(standIn, holding.descriptor, holding.locks, sole);
      target.sole = sole;
      target.holdings.put(owner, moved);
      return moved;
    } finally {
      if (target.sole == null) {
        unused.close();
      }
    }
  }

  // A killed program unlocks its database first, and only then publishes its WAL. Another mount
  // that got in between would open the old WAL, and keep that version.
  private boolean isIndexInUseElsewhere(Session session, RemotePath database) {
    Name name = Sqlite.indexOf(database.last()).orElse(null);
    try (Item index = name == null ? null : export.at(database.parent().child(name))) {
      synchronized (lock) {
        Target target = index == null ? null : targets.get(index.id());
        SoleUse sole = target == null ? null : target.sole;
        return sole != null && !sole.session.equals(session);
      }
    }
  }

  private static boolean set(Holding holding, Owner owner, RangeLock lock) {
    boolean granted = owner.whole ? holding.fd.tryFlock(lock.type()) : holding.fd.lock(lock, false);
    if (granted) {
      holding.locks.apply(lock);
    } else if (owner.whole) {
      // A conversion that fails gives up the old lock, as flock(2) says.
      holding.locks.apply(RangeLock.wholeFile(LockType.UNLOCK));
    }
    return granted;
  }

  private static @Nullable Integer sumOrNull(@Nullable Integer count, int change) {
    int sum = (count == null ? 0 : count) + change;
    return sum == 0 ? null : sum;
  }

  private Holding newHolding(Target target, @Nullable Item item, Owner owner) {
    Held descriptor = descriptors.take(owner.session.id(), 1, Errno.ENOLCK);
    SoleUse sole = target.soleUseOf(owner);
    try (Fd inode = inodeOf(target, item)) {
      Fd fd =
          sole != null
              ? sole.openStandIn()
              : open(inode, owner, item != null && item.volume().isOnNetwork());
      return new Holding(fd, descriptor, new LockSet(), sole);
    } catch (RuntimeException | Error e) {
      descriptor.close();
      throw e;
    }
  }

  private static Fd inodeOf(Target target, @Nullable Item item) {
    if (!target.holdings.isEmpty()) {
      return target.holdings.values().iterator().next().file().reopen(Posix.O_PATH);
    }
    // Programs can still lock a deleted file that they have open, so it gets a stand-in.
    return item == null ? Fd.inMemory() : item.open(Posix.O_PATH);
  }

  // NFS makes a byte-range lock of flock, and so wants a writable descriptor for that too.
  private static Fd open(Fd inode, Owner owner, boolean isOnNetwork) {
    if ((!owner.whole || isOnNetwork) && !owner.session.grant().readOnly()) {
      try {
        return inode.reopen(Posix.O_RDWR);
      } catch (FsException e) {
        // A file that cannot be written can still have read locks.
        if (e.is(Errno.EMFILE)) {
          throw e;
        }
      }
    }
    return inode.reopen(Posix.O_RDONLY);
  }

  private Target enter(long id) {
    synchronized (lock) {
      Target target = targets.computeIfAbsent(id, Target::new);
      target.users++;
      return target;
    }
  }

  private void leave(long id, Target target) {
    synchronized (lock) {
      if (--target.users == 0 && target.holdings.isEmpty()) {
        targets.remove(id);
      }
    }
  }

  public void releaseAll(Session session) {
    Map<Long, Target> all;
    synchronized (lock) {
      all = Map.copyOf(targets);
      all.values().forEach(target -> target.users++);
    }
    all.forEach(
        (id, target) -> {
          synchronized (target) {
            for (Owner owner : List.copyOf(target.holdings.keySet())) {
              if (owner.session.equals(session)) {
                Holding holding = requireNonNull(target.holdings.get(owner));
                if (session.mayReturn() && !isShared) {
                  Threads.runLogged("noting a lapsed lock", () -> noteLapse(id, owner, holding));
                }
                target.remove(owner);
                target.notifyAll();
              }
            }
          }
          leave(id, target);
        });
    counts.remove(session);
  }

  private void noteLapse(long id, Owner owner, Holding holding) {
    // On a network filesystem a server on another machine may grant the lock unheard.
    if (Volume.isLocal(Inodes.statfs(holding.file())[0])) {
      lapsed.add(
          id, owner.holder(), new LapsedLocks.Lapsed(holding.locks.locks(), holding.file().stat()));
    }
  }

  @Override
  public void close() {
    List.copyOf(counts.keySet()).forEach(this::releaseAll);
  }
}
