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

  /** The name that the kernel was last given. */
  @Nullable DirEntry lastName;

  /** Whether no lookup may get this node again, as for one that was made for a single call. */
  boolean isAlias;

  /** What the node's handles read and write. */
  volatile @Nullable ViewState view;

  int handles;
  int writers;
  int mappers;

  /** The content that the kernel's size and pages belong to, while the node is not open. */
  Version version;

  final KernelSize size;

  /** Whether the content has changed through another node since the pages were last dropped. */
  boolean pagesStale;

  /** The attributes that the kernel has, or null if it knows that it must ask. */
  @Nullable Attr cachedAttr;

  /** The attributes that the kernel was last given. */
  @Nullable Attr lastAttr;

  /** The thread that created the file, until any call reaches the node by name; else 0. */
  volatile int creator;

  /** Whether the kernel is to treat the node as deleted, so that its watchers hear of its end. */
  boolean isRetired;

  /** Whether a replayed call may have made the kernel drop its name, since the last open. */
  boolean isDisplaced;

  /** How many outdated names of this node the kernel has not been able to drop yet. */
  int staleNames;

  /** Counts the times that a name of the node has become stale. */
  int staleRound;

  /** For a directory with stale names, the threads that have since reached it by its right one. */
  Set<Integer> admitted = Set.of();

  /** For a directory that has a new name which the kernel may not have taken yet. */
  @Nullable Move move;

  /** For a directory, how many of its leases have ended since its names were last checked. */
  int uncheckedLapses;

  /** For a directory that the kernel has read. */
  KernelListings.@Nullable State listing;

  /** For a directory, how many names the kernel wrongly has as absent, and until when at most. */
  int staleAbsences;

  long staleUntilNanos;

  /** For a directory, until when the kernel is to keep no absent name in it. */
  long busyUntilNanos = System.nanoTime();

  /** For a symlink whose target the kernel may have in its pages, the attributes at that time. */
  @Nullable Attr targetAttr;

  /** How often the pages of a directory or a symlink are yet to be dropped. */
  int pagesDue;

  /** The threads that have been given a directory's new name since that time. */
  record Move(Set<Integer> threads, long sinceNanos) {}

  KernelInode(long id, Inode inode, Version version) {
    this.id = id;
    this.inode = inode;
    this.version = version;
    size = new KernelSize(inode.attr().size());
  }

  public Inode inode() {
    return inode;
  }

  public @Nullable ViewState view() {
    return view;
  }

  /** Whether the thread can only be using the descriptor that it got by creating the file. */
  public boolean isReachedOnlyByCreator(int thread) {
    return thread != 0 && creator == thread;
  }

  /** Whether it is open in a version that new opens must not get. */
  boolean isOpenInOlderVersion() {
    ViewState open = view;
    return open != null && open.isSuperseded();
  }

  /** Whether the kernel must ask for the attributes at each use, so that we hear of that use. */
  boolean mustBeAsked() {
    return staleNames > 0
        || uncheckedLapses > 0
        || move != null
        || pagesDue > 0
        || hasStaleAbsences();
  }

  boolean hasStaleAbsences() {
    return staleAbsences > 0 && staleUntilNanos - System.nanoTime() > 0;
  }
}
