package dev.larder.proxy.files;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Ref;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.files.ahead.ReadAhead;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.kernel.BoundFiles;
import dev.larder.proxy.files.kernel.Handle;
import dev.larder.proxy.files.kernel.Handles;
import dev.larder.proxy.files.kernel.KernelInode;
import dev.larder.proxy.files.kernel.KernelInodes;
import dev.larder.proxy.files.kernel.KernelPages;
import dev.larder.proxy.files.kernel.OpenAccess;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.files.open.ViewOpener;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Signals;
import java.util.function.BooleanSupplier;

/** Opens files, on a node whose size and pages in the kernel are those of the newest version. */
public final class Opener {
  private static final int FOLLOW_TRIES = 64;

  /** The kernel's own flag on the open of a program that it is about to run. */
  private static final int FOR_EXEC = 040;

  private final Metadata metadata;
  private final InodeTable inodes;
  private final KernelInodes nodes;
  private final KernelPages pages;
  private final BoundFiles boundFiles;
  private final Handles handles;
  private final Views views;
  private final ViewOpener viewOpener;
  private final ReadAhead readAhead;
  private final OpenFiles files;
  private final WriteAccess access;
  private final ReadVersions reads;
  private final BooleanSupplier mayWorkOffline;
  private final boolean isolate;

  Opener(
      Metadata metadata,
      InodeTable inodes,
      KernelInodes nodes,
      KernelPages pages,
      BoundFiles boundFiles,
      Handles handles,
      Views views,
      ViewOpener viewOpener,
      ReadAhead readAhead,
      OpenFiles files,
      WriteAccess access,
      ReadVersions reads,
      BooleanSupplier mayWorkOffline,
      Options options) {
    this.metadata = metadata;
    this.inodes = inodes;
    this.nodes = nodes;
    this.pages = pages;
    this.boundFiles = boundFiles;
    this.handles = handles;
    this.views = views;
    this.viewOpener = viewOpener;
    this.readAhead = readAhead;
    this.files = files;
    this.access = access;
    this.reads = reads;
    this.mayWorkOffline = mayWorkOffline;
    this.isolate = options.isolate();
  }

  /** Returns the handle. The kernel may keep the node's pages: they are right, or were dropped. */
  public long open(Caller caller, long nodeId, int flags) {
    KernelInode node = nodes.get(nodeId);
    boolean lastTry = pages.beginOpen(caller, node);
    // A program runs from the kernel's pages, so it cannot bypass them.
    if (!lastTry || (flags & FOR_EXEC) != 0 || !boundFiles.isBlocked(caller, node)) {
      return open(caller, node, node, flags, lastTry);
    }
    KernelInode standIn = boundFiles.standInFor(node);
    try {
      return open(caller, standIn, node, flags, true);
    } finally {
      nodes.forget(standIn.id, 1);
    }
  }

  /** {@link KernelPages.Attempt} describes the arguments. */
  long open(Caller caller, KernelInode node, KernelInode via, int flags, boolean lastTry) {
    boolean truncate = (flags & Posix.O_TRUNC) != 0;
    boolean writable = truncate || (flags & Posix.O_ACCMODE) != Posix.O_RDONLY;
    if (writable) {
      access.require();
      if (!lastTry && hasLostTrustedName(node.inode())) {
        throw pages.retryOpen(caller, node);
      }
    } else {
      readAhead.beforeReading(caller.thread(), node.inode());
    }
    ViewOpener.Purpose purpose =
        truncate
            ? ViewOpener.Purpose.REPLACE
            : writable ? ViewOpener.Purpose.WRITE : ViewOpener.Purpose.READ;
    Handle handle =
        joinFollowing(
            caller,
            new KernelPages.Attempt(node, via, OpenAccess.of(caller, flags, writable), lastTry),
            purpose);
    readAhead.paths.opened(caller.thread(), node.inode());
    try {
      reads.opened(handle);
      if (truncate) {
        files.truncate(handle.id(), 0);
      } else if (needsWhole(flags)) {
        views.use(handle, view -> view.download().fetchWhole());
      } else if (!writable) {
        views.use(handle, view -> view.download().fetchAhead(0, 0));
      }
    } catch (RuntimeException e) {
      handles.stopWriting(handle);
      views.leave(handle);
      throw e;
    }
    return handle.id();
  }

  // A program that cannot get one of its pages is killed. Offline, only a whole file can be saved.
  private boolean needsWhole(int flags) {
    boolean editsInPlace = (flags & (Posix.O_ACCMODE | Posix.O_APPEND)) == Posix.O_RDWR;
    return (flags & FOR_EXEC) != 0 || (editsInPlace && mayWorkOffline.getAsBoolean());
  }

  // A reader may go by a name that is only trusted. A writer would overwrite a file that has been
  // moved away, or write to one that is gone.
  private boolean hasLostTrustedName(Inode inode) {
    boolean isTrusted =
        metadata.trustsUnleased()
            && inode.isOnServer()
            && !inode.attr().leased()
            && !inode.hasLoggedChanges();
    DirEntry entry = isTrusted ? inodes.entryOf(inode) : null;
    if (entry == null || metadata.isOffline()) {
      return false;
    }
    Inode directory = entry.directory();
    return metadata
        .fetchEntry(directory.id(), () -> inodes.ref(directory), entry.name())
        .filter(known -> known.attr().id() == inode.id())
        .isEmpty();
  }

  // A file that is replaced again and again must not make an open fail.
  private Handle joinFollowing(
      Caller caller, KernelPages.Attempt attempt, ViewOpener.Purpose purpose) {
    KernelInode node = attempt.node();
    for (int tries = 0; ; tries++) {
      try {
        return join(attempt, purpose, readAhead.paths.checkOpen(caller.thread(), node.inode()));
      } catch (FsException e) {
        if (!e.is(Errno.ESTALE) || tries == FOLLOW_TRIES) {
          throw e;
        } else if (!attempt.lastTry()) {
          throw pages.retryOpen(caller, node);
        }
        Ref name = new Ref(0, inodes.ref(node.inode()).path());
        if (!pages.follow(node, metadata.fetchAttr(name).attr())) {
          throw e;
        }
      }
    }
  }

  private Handle join(KernelPages.Attempt attempt, ViewOpener.Purpose purpose, boolean isChecked) {
    KernelInode node = attempt.node();
    Inode inode = node.inode();
    try (Held opening = Signals.lock(inode.opening)) {
      // The open began while the node's version was the newest, or it comes by way of /proc.
      Handle shared = attempt.lastTry() ? pages.joinOpen(node, attempt.access(), isolate) : null;
      if (shared != null) {
        return shared;
      } else if (isolate && node.view() != null) {
        throw new FsException(Errno.ESTALE, "another open has taken the node");
      }
      long lookups = nodes.lookupsOf(node);
      View view = viewOpener.acquire(inode, purpose, isChecked, !attempt.lastTry());
      try {
        return pages.join(attempt, view.state, lookups);
      } finally {
        views.release(view);
      }
    }
  }

  /** Truncates by name: an open, a change and a close in one. */
  public void truncate(Caller caller, long nodeId, long size) {
    long handle = open(caller, nodeId, Posix.O_WRONLY | (size == 0 ? Posix.O_TRUNC : 0));
    try {
      files.truncate(handle, size);
      files.publish(handle);
    } finally {
      files.release(handle);
    }
  }
}
