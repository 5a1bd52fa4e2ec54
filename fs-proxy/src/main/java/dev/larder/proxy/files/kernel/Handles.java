package dev.larder.proxy.files.kernel;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Version;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.TableLock;
import dev.larder.proxy.files.inode.ViewState;
import dev.larder.proxy.files.inode.ViewTable;
import java.util.Collection;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** The open handles, and the ties from each through its node to its view. */
public final class Handles {
  private final InodeTable table;
  private final TableLock lock;
  private final ViewTable views;
  private final KernelInodes nodes;
  private final Map<Long, Handle> handles = new ConcurrentHashMap<>();
  private long lastId;

  public Handles(InodeTable table, ViewTable views, KernelInodes nodes) {
    this.table = table;
    this.lock = table.lock;
    this.views = views;
    this.nodes = nodes;
  }

  public Handle get(long id) {
    Handle handle = handles.get(id);
    if (handle == null) {
      throw new FsException(Errno.EBADF, "no such handle");
    }
    return handle;
  }

  public Collection<Handle> all() {
    return handles.values();
  }

  /** The handle's view, which the caller must release. */
  public ViewState retainView(Handle handle) {
    synchronized (lock) {
      return views.retain(requireNonNull(handle.node().view));
    }
  }

  /** The first step of closing a handle. Returns true if it was its view's last writer. */
  public boolean stopWriting(Handle handle) {
    synchronized (lock) {
      if (!handle.writable()) {
        return false;
      }
      handle.node().writers--;
      handle.node().mappers -= handle.access().mappable() ? 1 : 0;
      table.recheck(handle.node().inode);
      return !hasWriters(handle.node());
    }
  }

  /** Whether a handle may write the view that this node is open in. */
  public boolean hasWriters(KernelInode node) {
    synchronized (lock) {
      return sharers(node).anyMatch(sharer -> sharer.writers > 0);
    }
  }

  /** The second step. If that closes the node, returns its view, which the caller must release. */
  public @Nullable ViewState leave(Handle handle) {
    KernelInode node = handle.node();
    synchronized (lock) {
      handles.remove(handle.id());
      if (--node.handles > 0) {
        return null;
      }
      ViewState view = requireNonNull(node.view);
      node.version = view.equalsBase() && !node.pagesStale ? view.base() : Version.NONE;
      node.view = null;
      nodes.dropIfUnused(node);
      return view;
    }
  }

  /** Whether no other node is open in this one's view. */
  public boolean isAloneInView(KernelInode node) {
    synchronized (lock) {
      return sharers(node).count() == 1;
    }
  }

  /** Moves a node's handles to another view. Returns the old one, which the caller must release. */
  public ViewState move(KernelInode node, ViewState to) {
    synchronized (lock) {
      ViewState from = requireNonNull(node.view);
      node.view = views.retain(to);
      node.size.mayBecome(to.copy.size());
      return from;
    }
  }

  Handle join(KernelInode node, KernelInode via, ViewState view, OpenAccess access) {
    assert Thread.holdsLock(lock);
    if (node.view == null) {
      node.view = views.retain(view);
    }
    node.handles++;
    node.writers += access.writable() ? 1 : 0;
    node.mappers += access.mappable() ? 1 : 0;
    node.size.mayBecome(view.copy.size());
    Handle handle = new Handle(++lastId, node, via, access);
    handles.put(handle.id(), handle);
    table.recheck(node.inode);
    return handle;
  }

  /** The nodes that are open in this one's view. */
  Stream<KernelInode> sharers(KernelInode node) {
    assert Thread.holdsLock(lock);
    ViewState view = requireNonNull(node.view);
    return nodes.of(node.inode).stream().filter(other -> view.equals(other.view));
  }
}
