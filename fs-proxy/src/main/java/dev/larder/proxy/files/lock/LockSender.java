package dev.larder.proxy.files.lock;

import dev.larder.protocol.FsException;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Remote;
import java.util.List;
import java.util.function.Consumer;
import java.util.function.Function;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Spells and sends the requests for locks. */
final class LockSender {
  private static final Logger LOG = LoggerFactory.getLogger(LockSender.class);

  private final Remote remote;
  private final InodeTable inodes;
  private final HeldLocks held;

  LockSender(Remote remote, InodeTable inodes, HeldLocks held) {
    this.remote = remote;
    this.inodes = inodes;
    this.held = held;
  }

  Answer<Reply.Locked> send(LockOwner owner, RangeLock lock, Request.LockAction action) {
    try {
      return remote.call(request(owner, lock, action));
    } catch (FsException e) {
      if (Remote.isUnanswered(e)) {
        held.setUncertain(owner, true);
        remote.reconnect("a request for a lock was abandoned");
      }
      throw e;
    }
  }

  void giveBackKept(LockOwner owner) {
    held.takeSurplus(owner).forEach(lock -> send(owner, lock, Request.LockAction.TRY));
  }

  /** Asks for each of these once. Returns whether all were granted. */
  boolean takeAll(LockOwner owner, List<RangeLock> locks) {
    return grantsAll(locks, lock -> send(owner, lock, Request.LockAction.TRY));
  }

  /** An error counts as a refusal, unless the request went unanswered. */
  static boolean grantsAll(List<RangeLock> locks, Function<RangeLock, Answer<Reply.Locked>> ask) {
    try {
      return locks.stream().allMatch(lock -> ask.apply(lock).reply().granted());
    } catch (FsException e) {
      if (Remote.isUnanswered(e)) {
        throw e;
      }
      LOG.debug("cannot take a lock again: {}", e.getMessage());
      return false;
    }
  }

  /** Releases whatever else the server may hold for the owner. */
  void releaseAllBut(LockOwner owner, List<RangeLock> kept) {
    releaseAllBut(owner, kept, request -> remote.call(request).reply());
  }

  /** The same through {@code call}, for a link that is still being resumed. */
  void releaseAllBut(LockOwner owner, List<RangeLock> kept, Consumer<Request.Lock> call) {
    Ranges free = Ranges.of(0, Long.MAX_VALUE);
    kept.forEach(lock -> free.remove(lock.start(), lock.end()));
    for (Ranges.Range range : free.list()) {
      RangeLock unlock = new RangeLock(LockType.UNLOCK, range.start(), range.end());
      call.accept(request(owner, unlock, Request.LockAction.TRY));
    }
    held.serverHasOnly(owner, kept);
  }

  Request.Lock request(LockOwner owner, RangeLock lock, Request.LockAction action) {
    Inode inode = owner.inode();
    // In the protocol, a negative id is a file that only this mount knows.
    long id = inode.isLocalOnly() ? -inode.number : inode.id();
    return new Request.Lock(
        new Ref(id, inodes.ref(inode).path()), owner.id(), owner.whole(), lock, action);
  }
}
