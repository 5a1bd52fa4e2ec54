package dev.larder.proxy.files.lock;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.kernel.Handle;
import dev.larder.proxy.files.kernel.Handles;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.files.open.Views;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Ends locks that programs believe they hold, and keeps what they write from being published. */
final class LostLocks {
  private static final Logger LOG = LoggerFactory.getLogger(LostLocks.class);

  private final InodeTable inodes;
  private final Handles handles;
  private final Views views;
  private final HeldLocks held;
  private final LockWaits waits;

  LostLocks(InodeTable inodes, Handles handles, Views views, HeldLocks held, LockWaits waits) {
    this.inodes = inodes;
    this.handles = handles;
    this.views = views;
    this.held = held;
    this.waits = waits;
  }

  /** A lock may guard any file, such as a database's journal, so this errs on the wide side. */
  void lose(LockOwner owner, HeldLocks.Holding holding, String why) {
    FsException cause =
        new FsException(Errno.EIO, "a lock on " + inodes.ref(owner.inode()).path() + " " + why);
    LOG.warn(cause.getMessage());
    for (Handle handle : handles.all()) {
      View view = views.peek(handle.node());
      if (view != null
          && (view.state.isDirty() || handle.writable())
          && (view.inode.equals(owner.inode())
              || handle.opener() == holding.process()
              || view.wasWrittenSince(holding.sinceNanos()))) {
        view.fail(cause);
      }
    }
    held.releaseHere(owner, RangeLock.wholeFile(LockType.UNLOCK));
    waits.wake(owner.inode());
  }

  /** Whether the file has a newer version than the one that the owner has locked. */
  boolean isOutdated(LockOwner owner) {
    Inode inode = owner.inode();
    for (Handle handle : handles.all()) {
      View view = views.peek(handle.node());
      if (view != null
          && !inode.isRemoved()
          && held.takenThrough(inode, handle.id()).contains(owner)
          && (view.state.isSuperseded()
              || !view.state.base().sameContent(inode.attr().version()))) {
        return true;
      }
    }
    return false;
  }
}
