package dev.larder.proxy.files.lock;

import dev.larder.protocol.Held;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.proxy.remote.Remote;
import java.util.List;
import java.util.Set;

/** Locks that hold within this mount alone, and their passing to the server when it is back. */
public final class OfflineLocks {

  private final Remote remote;
  private final HeldLocks held;
  private final LockWaits waits;
  private final LostLocks lost;
  private final LockSender sender;

  OfflineLocks(Remote remote, HeldLocks held, LockWaits waits, LostLocks lost, LockSender sender) {
    this.remote = remote;
    this.held = held;
    this.waits = waits;
    this.lost = lost;
    this.sender = sender;
  }

  /** Whether programs hold locks that the server has not granted. */
  public boolean any() {
    return held.any() && !held.unconfirmed().isEmpty();
  }

  boolean acquire(LockOwner owner, RangeLock lock, long handle, int process) {
    try (Held turn = held.asking(owner)) {
      return held.grantHere(owner, lock, handle, process);
    } finally {
      waits.wake(owner.inode());
    }
  }

  /** The caller has the owner's turn. */
  void release(LockOwner owner, RangeLock unlock) {
    held.releaseHere(owner, unlock);
    waits.wake(owner.inode());
  }

  /** Asks the server for each. One is lost if another mount has it, or has changed its file. */
  public void confirm() {
    if (!any()) {
      return;
    }
    // What the server still has of one owner could be in the way of another.
    for (List<LockOwner> owners : List.of(held.keepers(null, Long.MAX_VALUE), held.unconfirmed())) {
      for (LockOwner owner : owners) {
        try (Held turn = held.ending(owner)) {
          giveUpExtras(owner);
        }
      }
    }
    for (LockOwner owner : held.unconfirmed()) {
      try (Held turn = held.ending(owner)) {
        confirm(owner);
      }
    }
  }

  private void giveUpExtras(LockOwner owner) {
    remote.awaitEarlierChanges();
    sender.giveBackKept(owner);
    HeldLocks.Holding holding = held.all().get(owner);
    if (holding != null && holding.uncertain() && holding.unconfirmed()) {
      sender.releaseAllBut(owner, holding.locks());
      for (RangeLock lock : holding.locks()) {
        if (lock.type() == LockType.READ) {
          sender.takeAll(owner, List.of(lock));
        }
      }
    }
  }

  private void confirm(LockOwner owner) {
    HeldLocks.Holding holding = held.all().get(owner);
    if (holding == null) {
      held.confirmed(owner);
      return;
    }
    remote.awaitEarlierChanges();
    long epoch = remote.epoch();
    if (holding.uncertain()) {
      sender.releaseAllBut(owner, holding.locks());
    }
    if (sender.takeAll(owner, holding.locks()) && !lost.isOutdated(owner)) {
      if (epoch == remote.epoch()) {
        held.confirmed(owner);
      }
    } else {
      lost.lose(owner, holding, "could not be kept after working offline");
      sender.releaseAllBut(owner, List.of());
      held.confirmed(owner);
    }
  }

  /** Ends the locks on these files, which have given way to someone else's. */
  public void lose(Set<Long> keys) {
    held.all()
        .forEach(
            (owner, holding) -> {
              if (keys.contains(owner.inode().key()) && !holding.locks().isEmpty()) {
                lost.lose(owner, holding, "is lost, since its file was changed elsewhere too");
              }
            });
  }
}
