package dev.larder.proxy.files;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.kernel.Handle;
import dev.larder.proxy.files.kernel.Handles;
import dev.larder.proxy.files.lock.HeldLocks;
import dev.larder.proxy.files.lock.LockOwner;
import dev.larder.proxy.files.lock.LockRequests;
import dev.larder.proxy.files.open.DeferredCreates;
import dev.larder.proxy.files.open.Refresher;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.remote.Signals;
import java.util.Optional;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The calls on programs' locks. The server decides them all, also between processes of this mount.
 */
public final class Locks {
  /** A lock in the way, and the process that holds it if that is on this mount, else 0. */
  public record Obstacle(RangeLock lock, int process) {}

  private static final Logger LOG = LoggerFactory.getLogger(Locks.class);

  private final Handles handles;
  private final Views views;
  private final Refresher refresher;
  private final DeferredCreates creates;
  private final HeldLocks held;
  private final LockRequests requests;

  Locks(
      Handles handles,
      Views views,
      Refresher refresher,
      DeferredCreates creates,
      HeldLocks held,
      LockRequests requests) {
    this.handles = handles;
    this.views = views;
    this.refresher = refresher;
    this.creates = creates;
    this.held = held;
    this.requests = requests;
  }

  /** Takes, changes or releases a lock: of flock(2) if {@code whole}, else of fcntl(2). */
  public void set(
      Caller caller, long handleId, long ownerId, boolean whole, RangeLock lock, boolean wait) {
    Handle handle = handles.get(handleId);
    LockOwner owner = new LockOwner(handle.node().inode(), ownerId, whole);
    boolean holding = held.holds(owner);
    if (lock.type() == LockType.UNLOCK) {
      // Every close asks for this, so it must cost nothing where no lock is held.
      if (holding) {
        requests.unlock(owner, lock);
      }
      return;
    }
    views.use(handle, View::requireSound);
    if (holding && (whole || lock.type() == LockType.READ)) {
      // This may give up an exclusive lock.
      requests.publishAll(owner.inode());
    }
    creates.send(owner.inode());
    Request.LockAction action = wait ? Request.LockAction.WAIT : Request.LockAction.TRY;
    int process = Processes.processOf(caller.thread());
    while (!requests.acquire(owner, lock, action, handleId, process)) {
      if (!wait) {
        throw new FsException(Errno.EAGAIN, "the lock is held");
      }
      Signals.check(true);
    }
    try {
      refresher.bringUpToDate(handle);
    } catch (FsException e) {
      if (!holding) {
        requests.unlock(owner, lock);
      }
      throw e;
    }
  }

  public Optional<Obstacle> test(long handleId, long ownerId, RangeLock lock) {
    LockOwner asker = new LockOwner(handles.get(handleId).node().inode(), ownerId, false);
    Optional<Obstacle> here =
        held.conflict(asker, lock).map(other -> new Obstacle(other.lock(), other.process()));
    return here.isPresent() || asker.inode().isLocalOnly()
        ? here
        : requests.test(asker, lock).map(other -> new Obstacle(other, 0));
  }

  /** Releases the locks that belong to an open file, as opposed to a process. */
  public void release(long handleId) {
    for (LockOwner owner : held.takenThrough(handleId)) {
      try {
        requests.unlock(owner, RangeLock.wholeFile(LockType.UNLOCK));
      } catch (FsException e) {
        LOG.debug("releasing a lock: {}", e.getMessage());
      }
    }
  }
}
