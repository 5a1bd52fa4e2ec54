package dev.larder.proxy.files;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.XattrNames;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.metadata.Known;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicBoolean;

/** The calls that read and change attributes, symlinks' targets and xattrs. */
public final class Attributes {

  private static final int GROUP_EXECUTE = 010;

  private final Core core;
  private final Views views;
  private final Births births;
  private final Refresher refresher;

  Attributes(Core core, Views views, Births births, Refresher refresher) {
    this.core = core;
    this.views = views;
    this.births = births;
    this.refresher = refresher;
  }

  /** {@code byHandle} says that the call surely did not come by a path. */
  public Entry get(Caller caller, long nodeId, boolean byHandle) {
    Node node;
    boolean doubted;
    synchronized (core.lock) {
      node = core.table.node(nodeId);
      doubted = node.doubts > 0 && !byHandle && !core.retries.isRetry(caller, node);
    }
    // An fstat looks the same as a stat, but it is not retried, and it wants the old file anyway.
    if (doubted && core.processes.descriptors(caller.thread(), node.inode.number, false) == 0) {
      synchronized (core.lock) {
        throw core.retries.bounce(caller, node);
      }
    }
    try {
      core.attr(node.inode);
      if (core.options.followAppends()) {
        refresher.followAppends(node);
      }
    } catch (FsException e) {
      // A file that is gone, or open while the server is, stays as it was last seen.
      if (!e.is(Errno.ESTALE)
          && !(e.is(Errno.EHOSTDOWN) && (node.handles > 0 || nodeId == NodeTable.ROOT_NODE))) {
        throw e;
      }
    }
    return current(nodeId);
  }

  /** The attributes as they are known, after a change of them. */
  public Entry current(long nodeId) {
    synchronized (core.lock) {
      Node node = core.table.node(nodeId);
      Known known = core.metadata.peek(node.inode.id);
      long millis = known == null || node.doubts > 0 ? 0 : known.validMillis();
      return new Entry(nodeId, core.table.tell(node), 0, millis);
    }
  }

  /** Changes the mode, owner or times. The owner is in this machine's ids. */
  public void set(Caller caller, long nodeId, AttrChange local) {
    core.requireWritable();
    AttrChange change =
        new AttrChange(
            local.mode(),
            core.owners.uid(local.uid()),
            core.owners.gid(local.gid()),
            local.atime(),
            local.mtime());
    Inode inode = core.inodeOf(nodeId);
    if (fold(caller, inode, change)) {
      return;
    }
    if (inode.deletedHere) {
      synchronized (core.lock) {
        inode.last = change.applyTo(inode.last);
      }
    } else {
      births.bear(inode);
      core.remote.mutate(op -> new Request.SetAttr(op, core.ref(inode), change));
    }
    // Or the next publish would bring back what was folded before.
    views.forEach(inode, view -> view.overrideFolded(change));
  }

  /**
   * Lets the change travel with a publish that is due: times of unpublished content, and whatever a
   * program sets through the descriptor of a file that it is still creating.
   */
  private boolean fold(Caller caller, Inode inode, AttrChange change) {
    boolean sure;
    synchronized (core.lock) {
      boolean privileged =
          change.mode() != AttrChange.KEEP && (change.mode() & (Mode.SETUID | Mode.SETGID)) != 0;
      sure = !inode.views.isEmpty() && !privileged && core.owners.isSureToPass(change, inode.last);
    }
    boolean onlyTimes = change.mode() == AttrChange.KEEP && !change.changesOwner();
    AtomicBoolean folded = new AtomicBoolean();
    if (sure) {
      views.forEach(
          inode,
          view -> {
            boolean isNew =
                inode.isUnborn()
                    || (view.creator == caller.thread()
                        && (onlyTimes || Processes.isChangingByDescriptor(caller.thread())));
            if ((isNew || onlyTimes) && view.fold(change, isNew)) {
              folded.set(true);
            }
          });
    }
    return folded.get();
  }

  /** Clears setuid and setgid before a truncating open, which the kernel leaves to us. */
  public void dropPrivileges(Caller caller, long nodeId) {
    int mode;
    synchronized (core.lock) {
      mode = core.table.shown(core.table.node(nodeId)).mode();
    }
    int privileged = mode & (Mode.SETUID | ((mode & GROUP_EXECUTE) != 0 ? Mode.SETGID : 0));
    if (privileged != 0 && caller.uid() != 0) {
      set(caller, nodeId, AttrChange.ofMode(mode & ~privileged));
    }
  }

  public byte[] readLink(long nodeId) {
    Inode inode = core.inodeOf(nodeId);
    long stamp = core.attr(inode).attr().version().stamp();
    Inode.Stamped<byte[]> target = inode.target;
    if (target == null || target.stamp() != stamp) {
      target =
          new Inode.Stamped<>(
              stamp, core.remote.call(new Request.ReadLink(core.ref(inode))).reply().data());
      inode.target = target;
    }
    return target.value();
  }

  public List<Reply.Xattr> xattrs(long nodeId) {
    Inode inode = core.inodeOf(nodeId);
    if (inode.isUnborn()
        || inode.deletedHere
        || !(inode.isFile() || inode.type == Mode.DIRECTORY)) {
      return List.of();
    }
    long stamp = core.attr(inode).attr().version().stamp();
    Inode.Stamped<List<Reply.Xattr>> xattrs = inode.xattrs;
    if (xattrs == null || xattrs.stamp() != stamp) {
      xattrs =
          new Inode.Stamped<>(
              stamp, core.remote.call(new Request.GetXattrs(core.ref(inode))).reply().xattrs());
      inode.xattrs = xattrs;
    }
    return xattrs.value();
  }

  public byte[] xattr(long nodeId, byte[] name) {
    requireUserXattr(name);
    return xattrs(nodeId).stream()
        .filter(xattr -> Arrays.equals(xattr.name(), name))
        .findFirst()
        .orElseThrow(() -> new FsException(Errno.ENODATA, "no such attribute"))
        .value();
  }

  /** Sets an attribute, or removes it if there is no value. */
  public void setXattr(long nodeId, byte[] name, Optional<byte[]> value, int flags) {
    requireUserXattr(name);
    core.requireWritable();
    Inode inode = core.inodeOf(nodeId);
    births.bear(inode);
    inode.xattrs = null;
    core.remote.mutate(op -> new Request.SetXattr(op, core.ref(inode), name, value, flags));
  }

  // Answered here, because the kernel asks for security.capability before every write.
  private static void requireUserXattr(byte[] name) {
    if (!XattrNames.isShared(name)) {
      throw new FsException(Errno.EOPNOTSUPP, "only user.* attributes are supported");
    }
  }
}
