package dev.larder.proxy.files;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.XattrNames;
import dev.larder.protocol.journal.XattrChange;
import dev.larder.protocol.wire.Reply;
import dev.larder.proxy.files.commit.Committer;
import dev.larder.proxy.files.commit.Parts;
import dev.larder.proxy.files.commit.SetAttrs;
import dev.larder.proxy.files.commit.SetXattr;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeExtras;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.kernel.KernelAttrs;
import dev.larder.proxy.files.kernel.KernelInode;
import dev.larder.proxy.files.kernel.KernelInodes;
import dev.larder.proxy.files.open.Refresher;
import dev.larder.proxy.files.open.Views;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicBoolean;

/** The calls on a file's mode, owner, times and extended attributes, and on a symlink's target. */
public final class Attributes {
  private static final int GROUP_EXECUTE = 010;

  private final Parts parts;
  private final Committer committer;
  private final InodeTable inodes;
  private final KernelInodes nodes;
  private final KernelAttrs kernelAttrs;

  private final Tree tree;
  private final Views views;

  private final Refresher refresher;

  private final InodeExtras extras;
  private final Owners owners;
  private final WriteAccess access;
  private final boolean followAppends;

  Attributes(
      Parts parts,
      Committer committer,
      KernelInodes nodes,
      KernelAttrs kernelAttrs,
      Tree tree,
      Refresher refresher,
      Owners owners,
      WriteAccess access,
      Options options) {
    this.parts = parts;
    this.committer = committer;
    inodes = parts.inodes();
    views = parts.views();
    extras = parts.extras();
    this.nodes = nodes;
    this.kernelAttrs = kernelAttrs;
    this.tree = tree;
    this.refresher = refresher;
    this.owners = owners;
    this.access = access;
    this.followAppends = options.followAppends();
  }

  /** {@code byHandle} says that the kernel asks on behalf of an open file, and not of a path. */
  public Entry get(Caller caller, long nodeId, boolean byHandle) {
    KernelInode node = nodes.get(nodeId);
    if (byHandle) {
      refreshOpen(node);
      return kernelAttrs.handOutForHandle(node, 0);
    }
    kernelAttrs.requireRightName(caller, node);
    refresh(node, tree.paths().checkAttributes(caller.thread(), node.inode()));
    return kernelAttrs.handOutForStat(caller, node);
  }

  /** The attributes of an open file whose handle is known. */
  public Entry getByHandle(long nodeId, long handleId) {
    KernelInode node = nodes.get(nodeId);
    refreshOpen(node);
    return kernelAttrs.handOutForHandle(node, handleId);
  }

  // The kernel wants only the size, which a fixed view has without the server.
  private void refreshOpen(KernelInode node) {
    refresh(node, node.view() != null && !followAppends && tree.paths().lacksLease(node.inode()));
  }

  private void refresh(KernelInode node, boolean isChecked) {
    if (node.inode().isDirectory()) {
      tree.checkLapsedNames(node);
    }
    if (!isChecked) {
      askIfPossible(node, () -> inodes.attrOf(node.inode()));
    }
    if (followAppends) {
      askIfPossible(node, () -> refresher.followAppends(node));
    }
  }

  private static void askIfPossible(KernelInode node, Runnable request) {
    try {
      request.run();
    } catch (FsException e) {
      // The last known attributes serve for a file that has been deleted elsewhere. Without a
      // server they also serve for an open file, and for the root so that it can be unmounted.
      boolean neededOffline = node.view() != null || node.id == KernelInodes.ROOT;
      if (!e.is(Errno.ESTALE) && !(e.is(Errno.EHOSTDOWN) && neededOffline)) {
        throw e;
      }
    }
  }

  /** The attributes as they are known now, without asking the server. */
  public Entry current(long nodeId) {
    return kernelAttrs.handOut(nodeId);
  }

  /** Changes the mode, owner or times. The owner is in this machine's ids. */
  public void set(Caller caller, long nodeId, AttrChange local) {
    set(caller, nodeId, local, false);
  }

  /**
   * {@code isTouch} says that the mtime is the present, and not one that the program has chosen.
   */
  public void set(Caller caller, long nodeId, AttrChange local, boolean isTouch) {
    access.require();
    // The journal marks an mtime as chosen by an atime beside it, so the present one is added.
    boolean lacksAtime =
        !isTouch
            && local.mtime() != AttrChange.KEEP_TIME
            && local.atime() == AttrChange.KEEP_TIME
            && nodes.inodeOf(nodeId).isFile()
            && parts.writeBack().directories.isActive();
    AttrChange change =
        new AttrChange(
            local.mode(),
            owners.uid(local.uid()),
            owners.gid(local.gid()),
            lacksAtime ? kernelAttrs.shown(nodeId).atime() : local.atime(),
            local.mtime());
    KernelInode node = nodes.get(nodeId);
    Inode inode = node.inode();
    if (setAtPublish(caller, node, change)) {
      return;
    }
    if (inode.isRemoved()) {
      inodes.changeRemoved(inode, change);
    } else {
      committer.commit(
          new SetAttrs(parts, inode, change, owners.isSureToPass(change, inode.attr()), isTouch));
    }
    views.forEach(inode, view -> view.attrsSetOnServer(change));
  }

  /**
   * Saves a round trip by leaving the change to a publish that is due. That is done for the times
   * of unpublished content, and for whatever a program sets through the descriptor of a file that
   * it is still creating; but not for a change that the server might refuse. Returns whether it
   * was.
   */
  private boolean setAtPublish(Caller caller, KernelInode node, AttrChange asked) {
    Inode inode = node.inode();
    boolean privileged =
        asked.mode() != AttrChange.KEEP && (asked.mode() & (Mode.SETUID | Mode.SETGID)) != 0;
    if (privileged || !owners.isSureToPass(asked, inode.attr())) {
      return false;
    }
    // tar and cp -p set the owner and mode that a new file has already. That needs no entry.
    AttrChange change =
        inode.isLocalOnly() && inode.life() == Inode.Life.LOGGED
            ? asked.withoutOwnerAndModeOf(inode.attr())
            : asked;
    boolean onlyTimes = change.mode() == AttrChange.KEEP && !change.changesOwner();
    AtomicBoolean taken = new AtomicBoolean();
    views.forEach(
        inode,
        view -> {
          boolean isNew =
              (inode.isLocalOnly() && inode.life() != Inode.Life.LOGGED)
                  || (view.creator() != 0
                      && view.creator() == caller.thread()
                      && (onlyTimes || node.isReachedOnlyByCreator(caller.thread())));
          if ((isNew || onlyTimes) && view.setAttrsAtPublish(change, isNew)) {
            taken.set(true);
          }
        });
    return taken.get();
  }

  /** Clears setuid and setgid before a truncating open, which root may make without that. */
  public void dropPrivileges(Caller caller, long nodeId) {
    if (caller.uid() != 0) {
      clearSetuid(caller, nodeId);
    }
  }

  /** Clears setuid and setgid before a file is changed or given away. */
  public void clearSetuid(Caller caller, long nodeId) {
    Attr attr = kernelAttrs.shown(nodeId);
    int mode = attr.mode();
    // Without group execute, setgid is kept for the group's members and for root.
    boolean losesSetgid =
        (mode & Mode.SETGID) != 0
            && ((mode & GROUP_EXECUTE) != 0
                || (caller.uid() != 0 && !owners.isInGroup(caller, attr)));
    int privileged = (mode & Mode.SETUID) | (losesSetgid ? Mode.SETGID : 0);
    // The server may not chmod another's file, and its own kernel clears the bits at the publish.
    if (privileged != 0 && !attr.isDirectory() && !owners.isAnothers(attr)) {
      set(caller, nodeId, AttrChange.ofMode(mode & ~privileged));
    }
  }

  public void clearSetuidIfOwner(Caller caller, long nodeId) {
    if (caller.uid() == 0 || caller.uid() == owners.uid(kernelAttrs.shown(nodeId).uid())) {
      clearSetuid(caller, nodeId);
    }
  }

  public byte[] readLink(long nodeId) {
    return extras.target(nodes.inodeOf(nodeId));
  }

  public List<Reply.Xattr> xattrs(long nodeId) {
    return extras.xattrs(nodes.inodeOf(nodeId));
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
    access.require();
    committer.commit(
        new SetXattr(parts, nodes.inodeOf(nodeId), new XattrChange(name, value), flags));
  }

  // The server would refuse these too. Programs such as ls ask for them on every file.
  private static void requireUserXattr(byte[] name) {
    if (!XattrNames.isShared(name)) {
      throw new FsException(Errno.EOPNOTSUPP, "only user.* attributes are supported");
    }
  }
}
