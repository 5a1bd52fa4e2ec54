package dev.larder.proxy.files.lock;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.wire.Capability;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.kernel.Handles;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Epoch;
import dev.larder.proxy.remote.Link;
import dev.larder.proxy.remote.Remote;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Asks the server for locks, and keeps {@link HeldLocks} in step with its answers. */
public final class LockRequests {
  private static final Logger LOG = LoggerFactory.getLogger(LockRequests.class);
  private static final RangeLock NO_LOCKS = RangeLock.wholeFile(LockType.UNLOCK);

  /** Programs that use the export directly cannot ask for a lock that is kept. */
  private static final long KEPT_MILLIS = 500;

  private static final String UNANSWERED =
      "was taken by another while the server's answer was lost";

  public final OfflineLocks offline;

  private final Remote remote;

  private final Views views;
  private final HeldLocks held;
  private final LockWaits waits;
  private final LockKeeping keeping;
  private final LockSender sender;
  private final LostLocks lost;

  public LockRequests(
      Remote remote,
      InodeTable inodes,
      Handles handles,
      Views views,
      HeldLocks held,
      LockWaits waits,
      LockKeeping keeping) {
    this.keeping = keeping;
    this.remote = remote;

    this.views = views;
    this.held = held;
    this.waits = waits;
    sender = new LockSender(remote, inodes, held);
    lost = new LostLocks(inodes, handles, views, held, waits);
    offline = new OfflineLocks(remote, held, waits, lost, sender);
  }

  /** Returns whether the lock was granted. With {@code WAIT}, the server tries for a moment. */
  public boolean acquire(
      LockOwner owner, RangeLock lock, Request.LockAction action, long handle, int process) {
    return keeping.attempt(
        () -> {
          if (keeping.areLocksLocal()) {
            return offline.acquire(owner, lock, handle, process);
          }
          offline.confirm();
          return acquireOnline(owner, lock, action, handle, process);
        });
  }

  /** Runs a step that needs the server, unless the mount works offline or comes to do so. */
  public void unlessOffline(Runnable step) {
    keeping.attempt(
        () -> {
          if (!keeping.areLocksLocal()) {
            step.run();
          }
          return true;
        });
  }

  private boolean acquireOnline(
      LockOwner owner, RangeLock lock, Request.LockAction action, long handle, int process) {
    Inode inode = owner.inode();
    if (inode.life() == Inode.Life.LOGGED) {
      remote.awaitEarlierChanges();
    }
    if (keeping.mayKeep(inode)
        && !waits.anyOtherFor(owner)
        && held.retake(owner, lock, handle, process)) {
      return true;
    }
    keeping.prepare(inode);
    giveBackOthers(owner);
    if (held.holds(owner) && (owner.whole() || lock.type() == LockType.READ)) {
      // This may give up an exclusive lock.
      remote.awaitEarlierChanges();
    }
    try (Held turn = held.asking(owner)) {
      return acquireOnCurrentLink(owner, lock, action, handle, process);
    } finally {
      // A conversion may have made room for others.
      waits.wake(owner.inode());
    }
  }

  private boolean acquireOnCurrentLink(
      LockOwner owner, RangeLock lock, Request.LockAction action, long handle, int process) {
    while (true) {
      Answer<Reply.Locked> answer = sender.send(owner, lock, action);
      if (!answer.reply().granted()) {
        if (owner.whole()) {
          // A conversion that fails gives up the old lock, as flock(2) says.
          held.released(owner, NO_LOCKS);
        }
        return false;
      }
      if (held.yieldsToUnconfirmed(owner, lock)) {
        return false;
      }
      if (held.granted(
          owner, lock, handle, process, () -> Epoch.of(answer.sequence()) == remote.epoch())) {
        return true;
      }
    }
  }

  /** Call it with a new lock. Changes from before a lapse hide what others have done since. */
  public void awaitReplay(Inode inode) {
    if (!keeping.mayKeep(inode)) {
      unlessOffline(remote::awaitEarlierChanges);
    }
  }

  /** Publishes the file, and then releases. */
  public void unlock(LockOwner owner, RangeLock unlock) {
    Inode inode = owner.inode();
    if (keeping.areLocksLocal() || !keeping.mayKeep(inode)) {
      try (Held turn = held.asking(owner)) {
        publishAndUnlock(owner, unlock);
      }
      return;
    }
    try {
      publishAll(inode);
    } finally {
      held.keep(owner, unlock, remote.clock().millis());
      waits.wake(inode);
    }
    // A recall that came meanwhile has found nothing kept.
    if (!keeping.mayKeep(inode) || waits.anyOtherFor(owner)) {
      unlessOffline(() -> giveBack(owner));
    }
  }

  /** Releases on the server what is only kept: of one file, or with null of all. */
  public void giveBackKept(@Nullable Inode inode) {
    held.keepers(inode, Long.MAX_VALUE).forEach(this::giveBackQuietly);
  }

  /** Releases the kept locks that another mount can now ask for without our hearing of it. */
  public void giveBackUnguarded() {
    held.keepers(null, Long.MAX_VALUE).stream()
        .filter(owner -> !keeping.mayKeep(owner.inode()))
        .forEach(this::giveBackQuietly);
  }

  /** For a chore. An unlock that fails while a link is resumed leaves its lock for this to end. */
  public void giveBackIdle() {
    if (!held.uncertain().isEmpty() && remote.isConnected() && !keeping.areLocksLocal()) {
      releaseUncertain();
    }
    held.keepers(null, remote.clock().millis() - KEPT_MILLIS).forEach(this::giveBackQuietly);
  }

  // To the server, a lock that another owner here has only kept is still in the way.
  private void giveBackOthers(LockOwner asker) {
    held.keepers(asker.inode(), Long.MAX_VALUE).stream()
        .filter(other -> !other.equals(asker))
        .forEach(this::giveBack);
  }

  private void giveBackQuietly(LockOwner owner) {
    try {
      if (!keeping.areLocksLocal()) {
        giveBack(owner);
      }
    } catch (FsException e) {
      LOG.debug("giving a lock back: {}", e.getMessage());
    }
  }

  private void giveBack(LockOwner owner) {
    try (Held turn = held.ending(owner)) {
      remote.awaitEarlierChanges();
      sender.giveBackKept(owner);
    }
  }

  private void publishAndUnlock(LockOwner owner, RangeLock unlock) {
    keeping.attempt(
        () -> {
          if (!keeping.areLocksLocal()) {
            unlockOnServer(owner, unlock);
            return true;
          }
          try {
            publishAll(owner.inode());
          } finally {
            offline.release(owner, unlock);
          }
          return true;
        });
  }

  private void unlockOnServer(LockOwner owner, RangeLock unlock) {
    boolean mustWait = false;
    try {
      publishAll(owner.inode());
      held.leave(owner, unlock);
      remote.awaitEarlierChanges();
    } catch (FsException e) {
      mustWait = Remote.isUnanswered(e);
      throw e;
    } finally {
      held.released(owner, unlock);
      try {
        if (mustWait) {
          // It would overtake the writes under the lock. The chore sends it behind them.
          held.setUncertain(owner, true);
        } else {
          sender.send(owner, unlock, Request.LockAction.TRY);
        }
      } finally {
        waits.wake(owner.inode());
      }
    }
  }

  /** Releases what the owner has taken through a handle that has ended. */
  public void unlockTakenThrough(LockOwner owner, long handle) {
    try (Held turn = held.ending(owner)) {
      FsException failure = null;
      for (Ranges.Range range : held.rangesTakenThrough(owner, handle).list()) {
        try {
          publishAndUnlock(owner, new RangeLock(LockType.UNLOCK, range.start(), range.end()));
        } catch (FsException e) {
          failure = e;
        }
      }
      if (failure != null) {
        throw failure;
      }
    }
  }

  /** What fails to get out under the lock must never get out after it. */
  public void publishAll(Inode inode) {
    views.forEach(
        inode,
        view -> {
          try {
            if (view.state.isDirty() && view.isSound()) {
              view.publish();
            }
          } catch (FsException e) {
            throw view.fail(e);
          }
        });
  }

  /** A lock that the server knows to be in the way of this one. */
  public Optional<RangeLock> test(LockOwner asker, RangeLock lock) {
    return keeping.attempt(
        () -> keeping.areLocksLocal() ? Optional.empty() : testOnServer(asker, lock));
  }

  private Optional<RangeLock> testOnServer(LockOwner asker, RangeLock lock) {
    giveBackOthers(asker);
    return remote.call(sender.request(asker, lock, Request.LockAction.TEST)).reply().obstacle();
  }

  /** Gives up what lost requests may have left on the server, once that has the journal. */
  public void releaseUncertain() {
    try {

      releaseEachUncertain();
    } catch (FsException e) {

      LOG.debug("cannot give up an uncertain lock yet: {}", e.getMessage());
    }
  }

  private void releaseEachUncertain() {
    for (LockOwner owner : held.uncertain()) {
      try (Held turn = held.ending(owner)) {
        remote.awaitEarlierChanges();
        sender.giveBackKept(owner);
        HeldLocks.Holding holding = held.all().get(owner);
        if (holding != null && holding.uncertain()) {
          // A conversion may have left the server with a lock of the other type.
          boolean kept = sender.takeAll(owner, holding.doubtful());
          if (!kept) {
            lost.lose(owner, holding, UNANSWERED);
          }
          sender.releaseAllBut(owner, kept ? holding.locks() : List.of());
        }
      }
    }
  }

  /**
   * Agrees with the server on what is held, before anything else uses the new link. Returns false
   * if that is left to {@link #releaseUncertain}, since an unlock could overtake unsent changes.
   */
  public boolean resume(Link link, BooleanSupplier hasUnsent) {
    boolean goesOn = link.welcome().standing() == Reply.Standing.RESUMED;
    if (goesOn && hasUnsent.getAsBoolean()) {
      return false;
    }
    for (LockOwner owner : held.keepers(null, Long.MAX_VALUE)) {
      if (goesOn) {
        held.setUncertain(owner, true);
      }
      held.takeSurplus(owner);
    }
    Map<LockOwner, HeldLocks.Holding> all = held.all();
    // Programs that work offline may have written and unlocked meanwhile.
    if (goesOn && hasUnsent.getAsBoolean()) {
      return false;
    }
    all.forEach((owner, holding) -> resume(link, owner, holding));
    return true;
  }

  private void resume(Link link, LockOwner owner, HeldLocks.Holding holding) {
    List<RangeLock> locks = holding.locks();
    Reply.Standing standing = link.welcome().standing();
    if (standing == Reply.Standing.NEW && keeping.mayWorkOffline()) {
      held.lapsed(owner);
      return;
    }
    boolean kept =
        switch (standing) {
          case RESUMED ->
              LockSender.grantsAll(
                  holding.doubtful(),
                  lock -> link.call(sender.request(owner, lock, Request.LockAction.TRY)));
          case RECLAIM ->
              LockSender.grantsAll(
                  locks,
                  lock -> link.call(sender.request(owner, lock, Request.LockAction.RECLAIM)));
          case NEW -> regain(link, owner, holding);
        };
    if (!kept && !locks.isEmpty() && !held.isLeaving(owner)) {
      lost.lose(
          owner,
          holding,
          standing == Reply.Standing.RESUMED ? UNANSWERED : "lapsed with the lease");
    }
    if (holding.uncertain() || !kept) {
      sender.releaseAllBut(owner, kept ? locks : List.of(), link::call);
    } else {
      held.serverHas(owner, locks);
    }
  }

  private boolean regain(Link link, LockOwner owner, HeldLocks.Holding holding) {
    return link.has(Capability.LAPSED_LOCKS)
        && !holding.locks().isEmpty()
        && LockSender.grantsAll(
            holding.locks(),
            lock ->
                link.call(
                    new Request.RegainLock(sender.request(owner, lock, Request.LockAction.TRY))))
        && lost.checkGuardedFiles(link, owner, holding);
  }
}
