package dev.larder.proxy.files;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Ref;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.remote.Signals;

/** Opens files, on a node whose size and pages in the kernel are those of the newest version. */
public final class Opener {
  private static final int FOLLOW_TRIES = 64;

  private final Core core;
  private final Views views;
  private final Handles handles;
  private final OpenFiles files;
  private final Prefetcher prefetcher;

  Opener(Core core, Views views, Handles handles, OpenFiles files, Prefetcher prefetcher) {
    this.core = core;
    this.views = views;
    this.handles = handles;
    this.files = files;
    this.prefetcher = prefetcher;
  }

  /** Returns the handle. The kernel may keep the node's pages: they are right, or were dropped. */
  public long open(Caller caller, long nodeId, int flags) {
    Node node;
    boolean lastTry;
    synchronized (core.lock) {
      node = core.table.node(nodeId);
      lastTry = core.retries.isRetry(caller, node);
      core.retries.done(caller);
      if (!lastTry && (node.doubts > 0 || isOutdated(node))) {
        throw core.retries.bounce(caller, node);
      }
    }
    return open(caller, node, flags, lastTry);
  }

  long open(Caller caller, Node node, int flags, boolean lastTry) {
    boolean truncate = (flags & Posix.O_TRUNC) != 0;
    boolean writable = truncate || (flags & Posix.O_ACCMODE) != Posix.O_RDONLY;
    if (writable) {
      core.requireWritable();
    }
    Views.Purpose purpose =
        truncate ? Views.Purpose.REPLACE : writable ? Views.Purpose.WRITE : Views.Purpose.READ;
    Handle handle = attachFollowing(caller, node, purpose, lastTry);
    try {
      if (truncate) {
        files.truncate(handle.id(), 0);
      } else if (!writable) {
        handles.use(handle, view -> view.download().fillBehind());
      }
    } catch (RuntimeException e) {
      handles.detach(handle);
      throw e;
    }
    return handle.id();
  }

  private boolean isOutdated(Node node) {
    if (node.view != null) {
      return node.view.superseded;
    }
    View current = node.inode.currentView();
    return !node.version.sameContent(current == null ? node.inode.last.version() : current.base);
  }

  // A file that is replaced again and again must not make an open fail.
  private Handle attachFollowing(Caller caller, Node node, Views.Purpose purpose, boolean lastTry) {
    for (int tries = 0; ; tries++) {
      try {
        return attach(caller, node, purpose, lastTry);
      } catch (FsException e) {
        synchronized (core.lock) {
          if (!e.is(Errno.ESTALE) || tries == FOLLOW_TRIES) {
            throw e;
          } else if (!lastTry) {
            throw core.retries.bounce(caller, node);
          }
        }
        follow(node, e);
      }
    }
  }

  /** Points a closed node at the file that has taken its name, if the same permissions apply. */
  private void follow(Node node, FsException cause) {
    Attr old = node.inode.last;
    Attr now = core.metadata.fetchAttr(new Ref(0, core.ref(node.inode).path())).attr();
    synchronized (core.lock) {
      Place place = core.table.placeOf(node.inode);
      if (node.view != null
          || place == null
          || now.mode() != old.mode()
          || now.uid() != old.uid()
          || now.gid() != old.gid()) {
        throw cause;
      }
      Inode former = node.inode;
      former.nodes.remove(node);
      node.inode = core.table.inodeFor(now);
      node.inode.nodes.add(node);
      node.inode.seenAt(place);
      core.table.dropIfUnused(former);
    }
  }

  private Handle attach(Caller caller, Node node, Views.Purpose purpose, boolean lastTry) {
    Inode inode = node.inode;
    boolean writable = purpose != Views.Purpose.READ;
    int opener = writable ? Processes.processOf(caller.thread()) : 0;
    try (Held opening = Signals.lock(inode.opening)) {
      synchronized (core.lock) {
        // The open began while this was the newest version, or it comes by way of /proc.
        if (node.view != null && (lastTry || core.options.isolate())) {
          if (writable && core.options.isolate() && !node.view.isPrivate) {
            throw new FsException(Errno.EACCES, "under --isolate a reader cannot become a writer");
          }
          return handles.join(node, node.view, writable, opener);
        }
      }
      long misses = core.counters.misses.sum();
      View view = views.acquire(inode, purpose);
      try {
        if (purpose == Views.Purpose.READ) {
          prefetcher.opened(inode, core.counters.misses.sum() != misses);
        }
        boolean fits;
        Handle handle;
        synchronized (core.lock) {
          if (node.view != null && !node.view.equals(view)) {
            throw new FsException(Errno.ESTALE, "the node is open in an older version");
          }
          boolean same = node.version.sameContent(view.base) && !view.isDirty();
          fits = node.view != null || same;
          if (!fits && !lastTry && (node.told == null || node.told.size() != view.copy.size())) {
            throw new FsException(Errno.ESTALE, "the kernel has the size of another version");
          }
          fits &= node.view != null || core.cache.isEnabled();
          node.told = fits ? node.told : null;
          node.pagesInDoubt &= fits;
          handle = handles.join(node, view, writable, opener);
        }
        if (!fits) {
          // No one else has the node open, and other opens wait for us.
          core.kernel.dropPages(node.id);
        }
        return handle;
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
      files.sync(handle);
    } finally {
      files.release(handle);
    }
  }
}
