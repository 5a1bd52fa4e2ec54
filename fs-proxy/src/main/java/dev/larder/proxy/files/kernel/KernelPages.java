package dev.larder.proxy.files.kernel;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Version;
import dev.larder.proxy.files.Caller;
import dev.larder.proxy.files.Entry;
import dev.larder.proxy.files.Kernel;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.TableLock;
import dev.larder.proxy.files.inode.ViewState;
import java.util.List;
import java.util.concurrent.Executor;
import java.util.function.LongFunction;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * Keeps each node's size and pages in the kernel those of the view that its handles use. The kernel
 * keeps pages across opens, so this decides when they must go.
 */
public final class KernelPages {
  /** A new handle, and what to tell the kernel of its node. */
  public record Joined(long handle, Entry entry) {}

  private final InodeTable table;
  private final TableLock lock;
  private final KernelInodes nodes;
  private final KernelCache cache;
  private final Handles handles;
  private final Retries retries;
  private final Kernel kernel;
  private final Executor workers;
  private final boolean keepsPages;

  /** {@code keepsPages} is false for a mount that is to cache nothing. */
  public KernelPages(
      InodeTable table,
      KernelInodes nodes,
      KernelCache cache,
      Handles handles,
      Retries retries,
      Kernel kernel,
      Executor workers,
      boolean keepsPages) {
    this.table = table;
    this.lock = table.lock;
    this.nodes = nodes;
    this.cache = cache;
    this.handles = handles;
    this.retries = retries;
    this.kernel = kernel;
    this.workers = workers;
    this.keepsPages = keepsPages;
  }

  /**
   * Sends an open of an outdated node to look its name up again. Returns true if this is the
   * caller's second try, which the kernel will not repeat.
   */
  public boolean beginOpen(Caller caller, KernelInode node) {
    synchronized (lock) {
      boolean lastTry = retries.takeForOpen(caller, node);
      if (!lastTry && (node.staleNames > 0 || node.isDisplaced || node.isOpenInOlderVersion())) {
        throw retries.request(caller, node);
      }
      // Not at a lookup: an open that came by the dropped name may still be on its way then.
      node.isDisplaced = false;
      return lastTry;
    }
  }

  /** The error that makes the kernel look the name up again and repeat the open. */
  public FsException retryOpen(Caller caller, KernelInode node) {
    synchronized (lock) {
      return retries.request(caller, node);
    }
  }

  /**
   * Points a closed node at the file that has taken its name. Returns false if it is open, or if
   * the permissions that the kernel has checked are not those of that file.
   */
  public boolean follow(KernelInode node, Attr successor) {
    synchronized (lock) {
      Attr old = node.inode.attr();
      DirEntry entry = table.entryOf(node.inode);
      if (node.view != null
          || entry == null
          || successor.mode() != old.mode()
          || successor.uid() != old.uid()
          || successor.gid() != old.gid()) {
        return false;
      }
      Inode inode = table.retain(successor, entry);
      nodes.repoint(node, inode);
      table.release(inode);
      return true;
    }
  }

  /** Opens the node in the view that it is open in already. Returns null if it is closed. */
  public @Nullable Handle joinOpen(KernelInode node, OpenAccess access, boolean isolate) {
    synchronized (lock) {
      ViewState view = node.view;
      if (view != null && access.writable() && isolate && !view.isPrivate) {
        throw new FsException(Errno.EACCES, "under --isolate a reader cannot become a writer");
      }
      return view == null ? null : handles.join(node, node, view, access);
    }
  }

  /** Opens the node of a file that has just been created. */
  public Joined joinCreated(Entry entry, ViewState view, OpenAccess access) {
    synchronized (lock) {
      KernelInode node = nodes.get(entry.node());
      Handle handle = handles.join(node, node, node.view != null ? node.view : view, access);
      node.creator = access.thread();
      // FUSE does not tell fchmod from chmod. With no timeout, a call by name needs a lookup first.
      long nameMillis =
          node.inode.isLocalOnly() || node.inode.hasLoggedChanges() ? entry.nameMillis() : 0;
      return new Joined(
          handle.id(), new Entry(node.id, cache.handOut(node), nameMillis, entry.attrMillis()));
    }
  }

  /**
   * One try at opening a node.
   *
   * @param via see {@link Handle#via}
   * @param lastTry whether the kernel will not look the name up again after an ESTALE
   */
  public record Attempt(KernelInode node, KernelInode via, OpenAccess access, boolean lastTry) {}

  /**
   * Opens the node in this view.
   *
   * @param lookups the node's count of them from before the view was acquired
   */
  public Handle join(Attempt attempt, ViewState view, long lookups) {
    assert view.inode.opening.isHeldByCurrentThread();
    KernelInode node = attempt.node;
    boolean fits;
    long growTo;
    Handle handle;
    synchronized (lock) {
      if (node.view != null && !node.view.equals(view)) {
        throw new FsException(Errno.ESTALE, "the node is open in an older version");
      }
      if (node.view == null && view.isSuperseded() && node.lookups != lookups) {
        throw new FsException(Errno.ESTALE, "a lookup has promised the node to a newer version");
      }
      fits = node.view != null || (node.version.sameContent(view.base()) && !view.isDirty());
      Attr cached = node.cachedAttr;
      if (!fits && !attempt.lastTry && (cached == null || cached.size() != view.copy.size())) {
        throw new FsException(Errno.ESTALE, "the kernel has the size of another version");
      }
      // The server can tell an append from an edit only by blocks that it or the copy knows of.
      fits &= node.view != null || (keepsPages && view.copy.isComplete());
      node.cachedAttr = fits ? cached : null;
      node.pagesStale &= fits;
      handle = handles.join(node, attempt.via, view, attempt.access);
      growTo = !fits && node.size.ruleOutSmaller() ? node.size.latest() : 0;
    }
    if (growTo > 0) {
      // The kernel may have ignored the size it was given, and sendfile stops at the one it has.
      // A pipe may still hold the old last page, which must not be spoilt.
      kernel.dropPages(node.id);
      kernel.grow(node.id, growTo, (byte) 0);
    }
    if (!fits) {
      // No one else has the node open, and other opens wait for us.
      kernel.dropPages(node.id);
    }
    if (handle.bypassesPages()) {
      // sendfile and copy_file_range use whatever pages there are, even for such a handle.
      kernel.dropPages(attempt.via.id);
    }
    return handle;
  }

  /** A read through the handle has found nothing at this offset. */
  public void readNothingAt(Handle handle, long offset) {
    synchronized (lock) {
      handle.node().size.mayBeCutTo(offset);
    }
  }

  /** Whether a write at this offset, through a handle with {@code O_APPEND}, is an append. */
  public boolean isAppend(Handle handle, long offset) {
    synchronized (lock) {
      return handle.bypassesPages() || handle.node().size.mayBe(offset);
    }
  }

  /**
   * The view has changed through this handle. The kernel knows nothing of that on the other nodes.
   *
   * @param end the offset up to which the kernel believes that the call has reached
   * @param isSize whether the kernel now has that as the size, as after a truncation or an append
   */
  public void changedThrough(Handle handle, ViewState view, long end, boolean isSize) {
    long size = view.copy.size();
    synchronized (lock) {
      if (handle.bypassesPages()) {
        // The kernel has taken the call to change the size of the older version.
        handle.via().size.mayBecome(end);
        cache.dropAttrs(handle.via());
      } else if (isSize && end == size) {
        handle.node().size.is(size);
      } else {
        handle.node().size.reached(end, size);
      }
      for (KernelInode node : nodes.of(view.inode)) {
        if (node.equals(handle.node()) || view.isPrivate) {
          continue;
        }
        if (view.equals(node.view)) {
          node.size.mayBecome(size);
          dropLater(node);
        } else if (node.view == null && !view.isSuperseded()) {
          node.version = Version.NONE;
          if (node.cachedAttr != null) {
            cache.dropAttrs(node);
          }
        }
      }
    }
  }

  /**
   * Has the kernel send us what has been stored through mappings of this open node's view. Returns
   * false if there can be no such thing. Hold no lock.
   */
  public boolean writeBack(KernelInode open) {
    return writeBack(() -> handles.sharers(open));
  }

  /** Has the kernel send us what was stored through mappings of any of a file's views. */
  public void writeBack(Inode inode) {
    writeBack(() -> nodes.of(inode).stream());
  }

  private boolean writeBack(Supplier<Stream<KernelInode>> candidates) {
    List<KernelInode> mappable;
    synchronized (lock) {
      mappable = candidates.get().filter(node -> node.mappers > 0).toList();
    }
    // FUSE has no other way to ask for it: the kernel writes a page before it drops it.
    mappable.forEach(node -> kernel.dropPages(node.id));
    return !mappable.isEmpty();
  }

  /** Drops the pages from another thread, since the caller's request may have some locked. */
  public void dropLater(KernelInode node) {
    synchronized (lock) {
      node.pagesStale = true;
      cache.dropAttrs(node);
    }
    workers.execute(() -> kernel.dropPages(node.id));
  }

  /**
   * Returns when the node has neither the pages nor the smaller size of an older version. {@code
   * moved} says that it had.
   *
   * @param byteAt reads the node's present view
   */
  public void catchUp(KernelInode node, boolean moved, LongFunction<Byte> byteAt) {
    long growTo;
    synchronized (lock) {
      if (!moved && !node.pagesStale) {
        return;
      }
      node.pagesStale = false;
      node.cachedAttr = null;
      node.size.mayBecome(cache.shown(node).size());
      growTo = node.size.mayBeSmaller() ? node.size.latest() : 0;
    }
    kernel.dropPages(node.id);
    if (growTo > 0) {
      // A mapping and sendfile do not ask for the size. Others may be reading, so the byte is real.
      try {
        kernel.grow(node.id, growTo, byteAt.apply(growTo - 1));
      } catch (FsException e) {
        synchronized (lock) {
          node.pagesStale = true;
        }
        throw e;
      }
      kernel.dropPages(node.id);
    }
  }

  /** The view has grown by another machine's append, which leaves its pages right. */
  public void grown(ViewState view) {
    synchronized (lock) {
      for (KernelInode node : nodes.of(view.inode)) {
        if (view.equals(node.view)) {
          node.size.mayBecome(view.copy.size());
          // A needless drop would make the kernel ignore the size that it is asking for.
          if (node.cachedAttr != null) {
            cache.dropAttrs(node);
          }
        }
      }
    }
  }

  /** Has the next open of the file drop its pages. */
  public void evict(Inode inode) {
    synchronized (lock) {
      nodes.of(inode).forEach(node -> node.version = Version.NONE);
    }
  }
}
