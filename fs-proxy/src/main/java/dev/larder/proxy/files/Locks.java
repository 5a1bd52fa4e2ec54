package dev.larder.proxy.files;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.Threads;
import dev.larder.protocol.journal.Sqlite;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.kernel.Handle;
import dev.larder.proxy.files.kernel.Handles;
import dev.larder.proxy.files.kernel.KernelPages;
import dev.larder.proxy.files.lock.HeldLocks;
import dev.larder.proxy.files.lock.LockOwner;
import dev.larder.proxy.files.lock.LockRequests;
import dev.larder.proxy.files.lock.LockWaits;
import dev.larder.proxy.files.open.DeferredCreates;
import dev.larder.proxy.files.open.Refresher;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.remote.Link;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.CountDownLatch;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The calls on programs' locks. The server decides them all, also between processes of this mount.
 */
public final class Locks {
  /** A lock in the way, and the process that holds it if that is on this mount, else 0. */
  public record Obstacle(RangeLock lock, int process) {}

  private static final Logger LOG = LoggerFactory.getLogger(Locks.class);
  private static final RangeLock NO_LOCKS = RangeLock.wholeFile(LockType.UNLOCK);
  private static final long POLL_MILLIS = 50;

  private final Handles handles;
  private final KernelPages pages;
  private final Views views;
  private final Refresher refresher;
  private final DeferredCreates creates;
  private final HeldLocks held;
  private final LockRequests requests;
  private final LockWaits waits;

  Locks(
      Handles handles,
      KernelPages pages,
      Views views,
      Refresher refresher,
      DeferredCreates creates,
      HeldLocks held,
      LockRequests requests,
      LockWaits waits) {
    this.handles = handles;
    this.pages = pages;
    this.views = views;
    this.refresher = refresher;
    this.creates = creates;
    this.held = held;
    this.requests = requests;
    this.waits = waits;
  }

  /** As {@link #begin}, but waits on this thread. */
  public void set(
      Caller caller, long handleId, long ownerId, boolean whole, RangeLock lock, boolean wait) {
    CompletableFuture<Void> result = begin(caller, handleId, ownerId, whole, lock, wait);
    CountDownLatch done = new CountDownLatch(1);
    Threads.letRun(result.whenComplete((nothing, failure) -> done.countDown()));
    while (!Threads.await(done, POLL_MILLIS)) {
      endInterruptedWaits();
    }
    try {
      result.join();
    } catch (CompletionException e) {
      throw Link.errorOf(e);
    }
  }

  /**
   * Takes, changes or releases a lock: of flock(2) if {@code whole}, else of fcntl(2). A wait for
   * it goes on without this thread.
   */
  public CompletableFuture<Void> begin(
      Caller caller, long handleId, long ownerId, boolean whole, RangeLock lock, boolean wait) {
    Handle handle = handles.get(handleId);
    // The kernel's owner of an flock is the address of the open file, which the next one may get.
    LockOwner owner = new LockOwner(handle.node().inode(), whole ? handleId : ownerId, whole);
    boolean holding = held.holds(owner);
    if (holding
        && lock.type() != LockType.WRITE
        && held.writeLocksOf(owner).stream().anyMatch(Locks::mayGuardAMapping)) {
      pages.writeBack(handle.node());
    }
    if (lock.type() == LockType.UNLOCK) {
      if (holding) {
        requests.unlock(owner, lock);
      }
      return CompletableFuture.completedFuture(null);
    }
    views.use(handle, View::requireSound);
    if (holding && (whole || lock.type() == LockType.READ)) {
      // This may give up an exclusive lock.
      requests.publishAll(owner.inode());
    }
    requests.unlessOffline(() -> creates.send(owner.inode()));
    int process = Processes.processOf(caller.thread());
    if (wait) {
      return waits.take(
          owner, lock, () -> attempt(handle, owner, lock, Request.LockAction.WAIT, process));
    }
    held.awaitClosed(owner, lock);
    if (!attempt(handle, owner, lock, Request.LockAction.TRY, process)) {
      throw new FsException(Errno.EAGAIN, "the lock is held");
    }
    return CompletableFuture.completedFuture(null);
  }

  // Writing back drops the kernel's pages, and SQLite unlocks several times in each transaction.
  private static boolean mayGuardAMapping(RangeLock lock) {
    return !Sqlite.FILES.isOwnLock(lock);
  }

  private boolean attempt(
      Handle handle, LockOwner owner, RangeLock lock, Request.LockAction action, int process) {
    boolean holding = held.holds(owner);
    if (!requests.acquire(owner, lock, action, handle.id(), process)) {
      return false;
    }
    try {
      requests.awaitReplay(owner.inode());
      refresher.bringUpToDate(handle);
    } catch (FsException e) {
      if (!holding) {
        requests.unlock(owner, lock);
      }
      throw e;
    }
    return true;
  }

  /** Call it when a signal has reached a program that may be waiting for a lock. */
  public void endInterruptedWaits() {
    waits.endInterrupted();
  }

  public Optional<Obstacle> test(long handleId, long ownerId, RangeLock lock) {
    LockOwner asker = new LockOwner(handles.get(handleId).node().inode(), ownerId, false);
    held.awaitClosed(asker, lock);
    Optional<Obstacle> here =
        held.conflict(asker, lock).map(other -> new Obstacle(other.lock(), other.process()));
    return here.isPresent() || asker.inode().isLocalOnly()
        ? here
        : requests.test(asker, lock).map(other -> new Obstacle(other, 0));
  }

  /** One descriptor is being closed, which ends its process's fcntl locks on the file. */
  public void flush(long handleId, long ownerId) {
    LockOwner owner = new LockOwner(handles.get(handleId).node().inode(), ownerId, false);
    try {
      if (held.holds(owner)) {
        requests.unlock(owner, NO_LOCKS);
      }
    } finally {
      held.closed(owner.inode(), handleId);
    }
  }

  /** Releases the locks that belong to an open file, as opposed to a process. */
  public void release(long handleId) {
    Inode inode = handles.get(handleId).node().inode();
    for (LockOwner owner : held.takenThrough(inode, handleId)) {
      try {
        requests.unlockTakenThrough(owner, handleId);
      } catch (FsException e) {
        LOG.debug("releasing a lock: {}", e.getMessage());
      }
    }
    requests.giveBackKept(inode);
  }

  /** Returns when the host's programs can have every lock that ours have released. */
  public void giveBackAll() {
    requests.giveBackKept(null);
    held.awaitEndings();
  }

  /** Releases on the server the locks that no program has, kept or left over. Call it often. */
  public void giveBackIdle() {
    requests.giveBackIdle();
  }
}
