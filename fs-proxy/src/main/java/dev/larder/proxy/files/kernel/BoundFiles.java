package dev.larder.proxy.files.kernel;

import dev.larder.proxy.files.Caller;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.TableLock;
import dev.larder.proxy.files.process.BindMounts;
import dev.larder.proxy.files.process.Proc;
import java.util.Comparator;

/**
 * Files that are bind-mounted. The bind mount leads to one node for good, with no lookup. While an
 * older version is open on that node, a new open gets the newest on a node that the kernel does not
 * know, and bypasses the kernel's pages.
 */
public final class BoundFiles {
  private final TableLock lock;
  private final KernelInodes nodes;
  private final Handles handles;
  private final BindMounts bindMounts;

  public BoundFiles(TableLock lock, KernelInodes nodes, Handles handles, BindMounts bindMounts) {
    this.lock = lock;
    this.nodes = nodes;
    this.handles = handles;
    this.bindMounts = bindMounts;
  }

  /** Whether the caller has the node bind-mounted, and an older version is open on it. */
  public boolean isBlocked(Caller caller, KernelInode node) {
    DirEntry name;
    synchronized (lock) {
      name = node.isOpenInOlderVersion() && node.inode.isOnServer() ? node.lastName : null;
    }
    return name != null && bindMounts.include(caller.thread(), name.name());
  }

  /** A node of the same file for one open. The caller must forget it once. */
  public KernelInode standInFor(KernelInode node) {
    synchronized (lock) {
      KernelInode standIn = nodes.create(node.inode);
      standIn.isAlias = true;
      standIn.lookups++;
      return standIn;
    }
  }

  /** FUSE does not say which open an fstat is for, so it is taken to be the process's latest. */
  boolean showsNewest(Caller caller, KernelInode node) {
    if (!isBlocked(caller, node)) {
      return false;
    }
    int process = Proc.processOf(caller.thread());
    return handles.all().stream()
        .filter(handle -> handle.via().equals(node))
        .filter(handle -> Proc.processOf(handle.access().thread()) == process)
        .max(Comparator.comparingLong(Handle::id))
        .map(Handle::bypassesPages)
        .orElse(true);
  }
}
