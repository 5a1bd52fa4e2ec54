package dev.larder.proxy.files;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.LockSet;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Epoch;
import dev.larder.proxy.remote.Link;
import dev.larder.proxy.remote.Remote;
import dev.larder.proxy.remote.Signals;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Programs' locks. The server decides them all, also between processes of this mount. What is held
 * is recorded here, to take it back after a server restart, and to know what is lost with a lease.
 */
public final class Locks {
  /** A lock in the way, and the process that holds it if that is on this mount, else 0. */
  public record Obstacle(RangeLock lock, int process) {}

  private record Owner(Inode inode, long owner, boolean whole) {}

  private static final class Holding {
    final LockSet locks = new LockSet();
    final long sinceNanos = System.nanoTime();
    long handle;
    int process;

    /** Whether the server may hold more than this, because a request went unanswered. */
    boolean uncertain;
  }

  private static final Logger LOG = LoggerFactory.getLogger(Locks.class);

  private final Core core;
  private final Views views;
  private final Handles handles;
  private final Refresher refresher;
  private final Births births;

  // Guarded by the table's lock.
  private final Map<Owner, Holding> holdings = new HashMap<>();

  Locks(Core core, Views views, Handles handles, Refresher refresher, Births births) {
    this.core = core;
    this.views = views;
    this.handles = handles;
    this.refresher = refresher;
    this.births = births;
  }

  /** Takes, changes or releases a lock: of flock(2) if {@code whole}, else of fcntl(2). */
  public void set(
      Caller caller, long handleId, long ownerId, boolean whole, RangeLock lock, boolean wait) {
    Handle handle = handles.get(handleId);
    Owner owner = new Owner(handle.node().inode, ownerId, whole);
    boolean holding;
    synchronized (core.lock) {
      holding = !holdings.isEmpty() && holdings.containsKey(owner);
    }
    if (lock.type() == LockType.UNLOCK) {
      // Every close asks for this, so it must cost nothing where no lock is held.
      if (holding) {
        unlock(owner, lock);
      }
      return;
    }
    handles.use(handle, View::requireSound);
    if (holding && (whole || lock.type() == LockType.READ)) {
      // This may give up an exclusive lock.
      publishAll(owner.inode);
    }
    births.bear(owner.inode);
    acquire(owner, lock, wait, handle, Processes.processOf(caller.thread()));
    try {
      refresher.bringUpToDate(handle);
    } catch (FsException e) {
      if (!holding) {
        unlock(owner, lock);
      }
      throw e;
    }
  }

  private void acquire(Owner owner, RangeLock lock, boolean wait, Handle handle, int process) {
    Request.LockAction action = wait ? Request.LockAction.WAIT : Request.LockAction.TRY;
    while (true) {
      Answer<Reply.Locked> answer = send(owner, lock, action);
      synchronized (core.lock) {
        // If the link has changed since, the lock may be gone, and was not among those reclaimed.
        if (answer.reply().granted() && Epoch.of(answer.date()) == core.remote.epoch()) {
          Holding holding = holdings.computeIfAbsent(owner, unused -> new Holding());
          holding.locks.apply(lock);
          holding.handle = handle.id();
          holding.process = process;
          core.holdsLocks = true;
          return;
        } else if (answer.reply().granted()) {
          continue;
        } else if (owner.whole) {
          forget(owner, RangeLock.wholeFile(LockType.UNLOCK));
        }
      }
      if (!wait) {
        throw new FsException(Errno.EAGAIN, "the lock is held");
      }
      Signals.check(true);
    }
  }

  private void unlock(Owner owner, RangeLock lock) {
    try {
      publishAll(owner.inode);
    } finally {
      synchronized (core.lock) {
        forget(owner, lock);
      }
      send(owner, lock, Request.LockAction.TRY);
    }
  }

  // What fails to get out under the lock must never get out after it.
  private void publishAll(Inode inode) {
    views.forEach(
        inode,
        view -> {
          try {
            if (view.isDirty() && view.isSound()) {
              view.publish();
            }
          } catch (FsException e) {
            throw view.fail(e);
          }
        });
  }

  private void forget(Owner owner, RangeLock lock) {
    Holding holding = holdings.get(owner);
    if (holding != null) {
      holding.locks.apply(lock);
      if (holding.locks.size() == 0 && !holding.uncertain) {
        holdings.remove(owner);
      }
    }
    core.holdsLocks = !holdings.isEmpty();
  }

  private Answer<Reply.Locked> send(Owner owner, RangeLock lock, Request.LockAction action) {
    try {
      return core.remote.call(request(owner, lock, action));
    } catch (FsException e) {
      if (Remote.isUnanswered(e)) {
        synchronized (core.lock) {
          holdings.computeIfAbsent(owner, unused -> new Holding()).uncertain = true;
        }
        core.remote.reconnect("a request for a lock was abandoned");
      }
      throw e;
    }
  }

  private Request.Lock request(Owner owner, RangeLock lock, Request.LockAction action) {
    Ref ref = new Ref(owner.inode.id, core.ref(owner.inode).path());
    return new Request.Lock(ref, owner.owner, owner.whole, lock, action);
  }

  public Optional<Obstacle> test(long handleId, long ownerId, RangeLock lock) {
    Owner asker = new Owner(handles.get(handleId).node().inode, ownerId, false);
    synchronized (core.lock) {
      for (Map.Entry<Owner, Holding> entry : holdings.entrySet()) {
        Owner owner = entry.getKey();
        if (owner.inode.equals(asker.inode) && !owner.whole && owner.owner != ownerId) {
          for (RangeLock held : entry.getValue().locks.locks()) {
            boolean overlaps = held.start() < lock.end() && lock.start() < held.end();
            if (overlaps && (held.type() == LockType.WRITE || lock.type() == LockType.WRITE)) {
              return Optional.of(new Obstacle(held, entry.getValue().process));
            }
          }
        }
      }
    }
    if (asker.inode.isUnborn()) {
      return Optional.empty();
    }
    return core.remote
        .call(request(asker, lock, Request.LockAction.TEST))
        .reply()
        .obstacle()
        .map(held -> new Obstacle(held, 0));
  }

  /** Releases the locks that belong to an open file, as opposed to a process. */
  public void release(long handleId) {
    List<Owner> owners = new ArrayList<>();
    synchronized (core.lock) {
      holdings.forEach(
          (owner, holding) -> {
            if (holding.handle == handleId && holding.locks.size() > 0) {
              owners.add(owner);
            }
          });
    }
    for (Owner owner : owners) {
      try {
        unlock(owner, RangeLock.wholeFile(LockType.UNLOCK));
      } catch (FsException e) {
        LOG.debug("releasing a lock: {}", e.getMessage());
      }
    }
  }

  /** Agrees with the server on what is held, before anything else uses the new link. */
  void resume(Link link) {
    Map<Owner, Holding> all;
    synchronized (core.lock) {
      all = Map.copyOf(holdings);
    }
    all.forEach(
        (owner, holding) -> {
          List<RangeLock> locks;
          synchronized (core.lock) {
            locks = holding.locks.locks();
          }
          Reply.Standing standing = link.welcome().standing();
          boolean kept =
              standing == Reply.Standing.RESUMED
                  || (standing == Reply.Standing.RECLAIM && reclaim(link, owner, locks));
          if (holding.uncertain || !kept) {
            Ranges free = Ranges.of(0, Long.MAX_VALUE);
            (kept ? locks : List.<RangeLock>of())
                .forEach(lock -> free.remove(lock.start(), lock.end()));
            for (Ranges.Range range : free.list()) {
              link.call(
                  request(
                      owner,
                      new RangeLock(LockType.UNLOCK, range.start(), range.end()),
                      Request.LockAction.TRY));
            }
          }
          synchronized (core.lock) {
            holding.uncertain = false;
            if (!kept && !locks.isEmpty()) {
              fence(owner, holding);
            }
            if (!kept || holding.locks.size() == 0) {
              forget(owner, RangeLock.wholeFile(LockType.UNLOCK));
            }
          }
        });
  }

  private boolean reclaim(Link link, Owner owner, List<RangeLock> locks) {
    try {
      return locks.stream()
          .allMatch(
              lock ->
                  link.call(request(owner, lock, Request.LockAction.RECLAIM)).reply().granted());
    } catch (FsException e) {
      if (Remote.isUnanswered(e)) {
        throw e;
      }
      return false;
    }
  }

  // A lock may guard any file, such as a database's journal, so this errs on the wide side.
  private void fence(Owner owner, Holding holding) {
    FsException cause =
        new FsException(
            Errno.EIO, "a lock on " + core.ref(owner.inode).path() + " lapsed with the lease");
    LOG.warn(cause.getMessage());
    for (Handle handle : handles.all()) {
      View view = handle.node().view;
      if (view != null
          && (view.isDirty() || handle.writable())
          && (view.inode.equals(owner.inode)
              || handle.opener() == holding.process
              || view.lastWriteNanos >= holding.sinceNanos)) {
        view.fail(cause);
      }
    }
  }
}
