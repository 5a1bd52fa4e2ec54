package dev.larder.proxy.files.kernel;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Version;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.ViewState;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * One inode of the kernel, which FUSE calls a node. The kernel has one size and one page cache for
 * each, so two versions of a file that are open at once need two. Guarded by the table lock.
 */
public final class KernelInode {
  public final long id;

  volatile Inode inode;

  /** How many times the kernel has been given this node and has not forgotten it. */
  long lookups;

  final List<DirEntry> names = new ArrayList<>(1);

  /** The content that the kernel's size and pages belong to, while the node is not open. */
  Version version;

  /** What the node's handles read and write. */
  volatile @Nullable ViewState view;

  int handles;
  int writers;

  /** The name that the kernel was last given for a directory, and whether it had another before. */
  @Nullable DirEntry lastName;

  boolean moved;

  /** Whether this is a second node of a directory, which lasts for one rename. */
  boolean isAlias;

  /** Whether the content has changed through another node since the pages were last dropped. */
  boolean pagesStale;

  /** The attributes that the kernel has, or null if it knows that it must ask. */
  @Nullable Attr cachedAttr;

  /** How many outdated names of this node the kernel has not been able to drop yet. */
  int staleNames;

  /** For a directory with stale names, the threads that have since reached it by its right one. */
  Set<Integer> admitted = Set.of();

  KernelInode(long id, Inode inode, Version version) {
    this.id = id;
    this.inode = inode;
    this.version = version;
  }

  public Inode inode() {
    return inode;
  }

  public @Nullable ViewState view() {
    return view;
  }
}
