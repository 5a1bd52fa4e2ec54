package dev.larder.proxy.files;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Version;
import java.util.Collection;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Consumer;

/** The open handles, and the ties from each through its node to its view. */
final class Handles {
  private final Core core;
  private final Views views;
  private final Map<Long, Handle> handles = new ConcurrentHashMap<>();

  Handles(Core core, Views views) {
    this.core = core;
    this.views = views;
  }

  /** Makes a handle. The caller holds the table's lock. */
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

  void detach(Handle handle) {
    synchronized (core.lock) {
      requireNonNull(handle.node().view).writers -= handle.writable() ? 1 : 0;
    }
    leave(handle);
  }

  void leave(Handle handle) {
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

  Handle get(long id) {
    Handle handle = handles.get(id);
    if (handle == null) {
      throw new FsException(Errno.EBADF, "no such handle");
    }
    return handle;
  }

  Collection<Handle> all() {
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

  View retain(Handle handle) {
    synchronized (core.lock) {
      View view = requireNonNull(handle.node().view);
      view.users++;
      return view;
    }
  }
}
