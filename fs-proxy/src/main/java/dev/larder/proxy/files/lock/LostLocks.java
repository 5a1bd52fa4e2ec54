package dev.larder.proxy.files.lock;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.kernel.Handle;
import dev.larder.proxy.files.kernel.Handles;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.remote.Link;
import dev.larder.proxy.remote.Remote;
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

  void lose(LockOwner owner, HeldLocks.Holding holding, String why) {
    FsException cause = cause(owner, why);
    LOG.warn(cause.getMessage());
    for (Handle handle : handles.all()) {
      View view = views.peek(handle.node());
      if (view != null && mayGuard(owner, holding, handle, view)) {
        view.fail(cause);
      }
    }
    held.releaseHere(owner, RangeLock.wholeFile(LockType.UNLOCK));
    waits.wake(owner.inode());
  }

  /**
   * Looks for changes to the other files that a regained lock may guard, since the server does not
   * see a program in the export take a lock. Returns false if the holder has such a file open. If
   * another process has, only that file fails.
   */
  boolean checkGuardedFiles(Link link, LockOwner owner, HeldLocks.Holding holding) {
    for (Handle handle : handles.all()) {
      View view = views.peek(handle.node());
      if (view != null
          && !view.inode.equals(owner.inode())
          && mayGuard(owner, holding, handle, view)
          && wasChangedElsewhere(link, view)) {
        if (handle.opener() == holding.process()) {
          return false;
        }
        view.fail(cause(owner, "lapsed with the lease"));
      }
    }
    return true;
  }

  // A lock may guard any file, such as a database's journal, so this errs on the wide side.
  private static boolean mayGuard(
      LockOwner owner, HeldLocks.Holding holding, Handle handle, View view) {
    return (view.state.isDirty() || handle.writable())
        && (view.inode.equals(owner.inode())
            || handle.opener() == holding.process()
            || view.wasWrittenSince(holding.sinceNanos()));
  }

  private boolean wasChangedElsewhere(Link link, View view) {
    Inode inode = view.inode;
    // A change of ours that is on its way hides the server's version, and meets any other there.
    if (inode.isLocalOnly()
        || inode.isRemoved()
        || inode.hasLoggedChanges()
        || view.isPublishUnanswered()) {
      return false;
    }
    try {
      link.call(new Request.GetAttr(view.ref()));
    } catch (FsException e) {
      if (Remote.isUnanswered(e)) {
        throw e;
      }
      return true;
    }
    return !view.state.base().sameContent(inode.attr().version());
  }

  private FsException cause(LockOwner owner, String why) {
    return new FsException(Errno.EIO, "a lock on " + inodes.ref(owner.inode()).path() + " " + why);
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
