package dev.larder.proxy.files;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.remote.Signals;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Consumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The calls on open files. */
public final class OpenFiles {
  /** Takes the bytes of a read, piece by piece. */
  public interface Sink {
    void put(int position, byte[] data, int from, int length);
  }

  private static final Logger LOG = LoggerFactory.getLogger(OpenFiles.class);
  private static final int FOLLOW_TRIES = 64;

  private final Core core;
  private final Views views;
  private final Prefetcher prefetcher;
  private final Map<Long, Handle> handles = new ConcurrentHashMap<>();

  OpenFiles(Core core, Views views, Prefetcher prefetcher) {
    this.core = core;
    this.views = views;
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
        change(handle, view -> view.truncate(0));
      } else if (!writable) {
        use(handle, view -> view.download().fillBehind());
      }
    } catch (RuntimeException e) {
      detach(handle);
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
          return join(node, node.view, writable, opener);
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
          handle = join(node, view, writable, opener);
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

  Handle join(Node node, View view, boolean writable, int opener) {
    if (node.view == null) {
      node.view = view;
      view.nodes.add(node);
      view.users++;
    }
    node.handles++;
    view.writers += writable ? 1 : 0;
    Handle handle = new Handle(core.nextNumber(), node, writable, opener);
    handles.put(handle.id(), handle);
    core.table.recheck(node.inode);
    return handle;
  }

  /** Returns the count, which is short only at the end of the file. */
  public int read(long handleId, long offset, int length, Sink sink) {
    View view = retain(handle(handleId));
    try {
      view.download().fillBehind();
      int done = 0;
      while (done < length) {
        long position = offset + done;
        if (position >= view.copy.size()) {
          break;
        }
        byte[] block = view.block(position / Blocks.SIZE);
        int from = (int) (position % Blocks.SIZE);
        int count = Math.min(length - done, block.length - from);
        if (count <= 0) {
          break;
        }
        sink.put(done, block, from, count);
        done += count;
      }
      return done;
    } finally {
      views.release(view);
    }
  }

  /** {@code flags} are those of the open file, or 0 for a write through a mapping. */
  public void write(long handleId, long offset, byte[] data, int flags) {
    Handle handle = handle(handleId);
    change(
        handle,
        view -> {
          if (view.write(offset, data, (flags & Posix.O_APPEND) != 0) != offset) {
            // The kernel had an old size, so it has put these bytes into the wrong page.
            dropPagesLater(handle.node());
          }
        });
  }

  public void truncate(long handleId, long size) {
    change(handle(handleId), view -> view.truncate(size));
  }

  /** Truncates by name: an open, a change and a close in one. */
  public void truncate(Caller caller, long nodeId, long size) {
    long handle = open(caller, nodeId, Posix.O_WRONLY | (size == 0 ? Posix.O_TRUNC : 0));
    try {
      truncate(handle, size);
      sync(handle);
    } finally {
      release(handle);
    }
  }

  /** {@code fallocate}, which reserves nothing: the server's room shows at the publish. */
  public void allocate(long handleId, long start, long end, boolean zero, boolean keepSize) {
    change(
        handle(handleId),
        view -> {
          if (!keepSize) {
            view.extend(end);
          }
          if (zero) {
            view.zeroWithin(start, end);
          }
        });
  }

  /** The next offset that has data, or that is a hole. */
  public long seek(long handleId, long offset, boolean toData) {
    View view = retain(handle(handleId));
    try {
      long size = view.copy.size();
      Ranges data = Blocks.bytesOf(view.copy.occupied(), size);
      long found = toData ? data.next(offset) : data.nextGap(offset);
      if (offset < 0 || offset >= size || found < 0) {
        throw new FsException(Errno.ENXIO, "there is nothing more to find");
      }
      return found;
    } finally {
      views.release(view);
    }
  }

  public void sync(long handleId) {
    use(handle(handleId), View::publish);
  }

  /** One descriptor is being closed. Publishes, unless the opener can still write. */
  public void flush(long handleId) {
    Handle handle = handle(handleId);
    if (!handle.writable()) {
      return;
    }
    use(
        handle,
        view -> {
          view.requireSound();
          if (view.isDirty() && !isStillHeld(handle, view)) {
            try {
              view.publish();
            } catch (FsException e) {
              view.withdraw();
              throw e;
            }
          }
        });
  }

  // A shell's "> file" closes one descriptor before the first write, and the file is still empty.
  private boolean isStillHeld(Handle handle, View view) {
    int held = core.processes.descriptors(handle.opener(), view.inode.number, true);
    if (held == 0) {
      return false;
    }
    synchronized (core.lock) {
      for (Handle other : view.inode.views.size() > 1 ? handles.values() : List.<Handle>of()) {
        View otherView = other.node().view;
        if (other.opener() == handle.opener()
            && otherView != null
            && !otherView.equals(view)
            && otherView.inode.equals(view.inode)
            && otherView.isDirty()) {
          held--;
        }
      }
    }
    return held > 0;
  }

  /** The open has ended. Publishes what was written through a mapping after the close. */
  public void release(long handleId) {
    Handle handle = handle(handleId);
    try {
      use(
          handle,
          view -> {
            boolean last;
            synchronized (core.lock) {
              last = handle.writable() && --view.writers == 0;
            }
            if (last && view.awaitsPublish()) {
              view.publish();
            }
          });
    } catch (FsException e) {
      LOG.debug("the last publish failed: {}", e.getMessage());
    } finally {
      leave(handle);
    }
  }

  private void detach(Handle handle) {
    synchronized (core.lock) {
      requireNonNull(handle.node().view).writers -= handle.writable() ? 1 : 0;
    }
    leave(handle);
  }

  private void leave(Handle handle) {
    Node node = handle.node();
    View view;
    synchronized (core.lock) {
      handles.remove(handle.id());
      if (--node.handles > 0) {
        return;
      }
      view = requireNonNull(node.view);
      boolean plain = !view.isDirty() && !view.diverged && view.isSound() && !node.pagesInDoubt;
      node.version = plain ? view.base : Version.NONE;
      node.view = null;
      view.nodes.remove(node);
      core.table.dropIfUnused(node);
    }
    views.release(view);
  }

  /** Moves a node's handles to another view. The caller holds the table's lock. */
  View moveNode(Node node, View to) {
    View from = requireNonNull(node.view);
    int writers =
        (int) handles.values().stream().filter(h -> h.node().equals(node) && h.writable()).count();
    from.writers -= writers;
    from.nodes.remove(node);
    to.writers += writers;
    to.nodes.add(node);
    to.users++;
    node.view = to;
    return from;
  }

  private void change(Handle handle, Consumer<View> action) {
    use(
        handle,
        view -> {
          try {
            action.accept(view);
          } finally {
            afterChange(handle.node(), view);
          }
          if (core.options.writeThrough()) {
            view.publish();
          }
        });
  }

  // The kernel knows of the change only on the node through which it was made.
  private void afterChange(Node changed, View view) {
    synchronized (core.lock) {
      for (Node node : view.inode.nodes) {
        if (node.equals(changed) || view.isPrivate) {
          continue;
        }
        if (view.equals(node.view)) {
          dropPagesLater(node);
        } else if (node.view == null && !view.superseded) {
          node.version = Version.NONE;
          if (node.told != null) {
            core.table.dropAttrs(node);
          }
        }
      }
    }
  }

  private void dropPagesLater(Node node) {
    synchronized (core.lock) {
      node.pagesInDoubt = true;
      core.table.dropAttrs(node);
    }
    core.remote.workers().execute(() -> core.kernel.dropPages(node.id));
  }

  Handle handle(long id) {
    Handle handle = handles.get(id);
    if (handle == null) {
      throw new FsException(Errno.EBADF, "no such handle");
    }
    return handle;
  }

  Collection<Handle> handles() {
    return handles.values();
  }

  void use(Handle handle, Consumer<View> action) {
    View view = retain(handle);
    try {
      action.accept(view);
    } finally {
      views.release(view);
    }
  }

  private View retain(Handle handle) {
    synchronized (core.lock) {
      View view = requireNonNull(handle.node().view);
      view.users++;
      return view;
    }
  }
}
