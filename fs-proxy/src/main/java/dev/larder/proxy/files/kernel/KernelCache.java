package dev.larder.proxy.files.kernel;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Name;
import dev.larder.protocol.Version;
import dev.larder.proxy.files.Kernel;
import dev.larder.proxy.files.Options;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.metadata.Metadata;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/**
 * Decides what the kernel must drop when something changes. The kernel is never allowed to keep
 * anything for longer than the lease that covers it, so a stopped mount stops serving by itself.
 */
public final class KernelCache implements InodeTable.Listener {
  private static final int SECTORS_IN_A_PAGE = Blocks.PAGE / 512;

  private final Metadata metadata;
  private final KernelInodes nodes;
  private final Kernel kernel;
  private final Invalidator invalidator;
  private final boolean followAppends;

  /** Names that a local call is changing, which the kernel will update itself. */
  private final Set<DirEntry> changing = new HashSet<>();

  /** Names that a replayed call needs the kernel to ask for, so no one's lookup may cache them. */
  final Set<DirEntry> replayed = new HashSet<>();

  /** Null unless file watchers are told of others' changes. */
  private volatile @Nullable Predicate<Inode> isWatched;

  public KernelCache(
      Metadata metadata,
      KernelInodes nodes,
      Kernel kernel,
      Invalidator invalidator,
      Options options) {
    this.metadata = metadata;
    this.nodes = nodes;
    this.kernel = kernel;
    this.invalidator = invalidator;
    this.followAppends = options.followAppends();
  }

  @Override
  public void changed(Inode inode) {
    for (KernelInode node : nodes.of(inode)) {
      boolean outdated = node.isOpenInOlderVersion();
      if (outdated && !inode.isLocalOnly()) {
        // The next lookup will get another node.
        node.isRetired = true;
        dropNames(node);
      }
      Attr linked = node.targetAttr;
      if (linked != null && !isSameLink(linked, shown(node))) {
        // Where ids have no generations, this may be another symlink.
        node.targetAttr = null;
        invalidator.dropPages(node);
      }
      Attr cached = node.cachedAttr;
      if (cached != null && (!looksAlike(cached, shown(node)) || (outdated && followAppends))) {
        dropAttrs(node);
      }
    }
  }

  @Override
  public void named(DirEntry entry, @Nullable Inode inode, boolean isNotice) {
    KernelInodes.Binding binding = nodes.at(entry);
    if (binding != null
        && !binding.node().inode.equals(inode)
        && (isNotice || !changing.contains(entry))) {
      KernelInode node = binding.node();
      boolean isDeleted = hasLostItsLastName(node.inode, entry);
      // A directory's watchers must first hear of the names that were in it.
      node.isRetired |= isDeleted && !(node.inode.isDirectory() && isWatched(node.inode));
      // The kernel never again lets anything be made in a directory that it knows as deleted.
      node.isAlias |= isDeleted && node.inode.isDirectory();
      dropName(entry);
    }
  }

  private boolean hasLostItsLastName(Inode inode, DirEntry lost) {
    if (inode.isDirectory() || inode.attr().links() != 1) {
      return inode.attr().links() == 0;
    }
    // Of an edit in the export the server reports only the names.
    return !metadata.wasDescribedWith(inode.id(), lost.directory().id(), lost.name());
  }

  @Override
  public void leaseEnded(Inode inode) {
    Map<Name, KernelInodes.Binding> children = nodes.namesIn(inode);
    for (KernelInode node : nodes.of(inode)) {
      // LapsedNames takes it from here.
      node.uncheckedLapses += children.isEmpty() ? 0 : 1;
      if (node.cachedAttr != null) {
        dropAttrs(node);
      }
    }
    children.values().forEach(binding -> kernel.dropAttrs(binding.node().id));
  }

  @Override
  public void replaced(Inode inode) {
    nodes.of(inode).forEach(this::dropNames);
  }

  @Override
  public void rebased(Inode inode, Version logged, Version stored) {
    for (KernelInode node : nodes.of(inode)) {
      node.version = node.version.sameContent(logged) ? stored : node.version;
    }
  }

  // Like the methods of the listener, those below need the table lock.

  void expectWatches(Predicate<Inode> watched) {
    isWatched = watched;
  }

  private boolean isWatched(Inode inode) {
    return isWatched != null && isWatched.test(inode);
  }

  /**
   * For how long the kernel may keep attributes that are valid for this long. Its asking is also
   * how we hear of a new watch on a directory in which the server would report nothing.
   */
  long attrMillis(KernelInode node, long validMillis) {
    if (node.mustBeAsked() || isUnentered(node.inode)) {
      return 0;
    }
    return node.listing == null ? validMillis : Math.min(validMillis, node.listing.millisLeft());
  }

  /** Whether the node is open in an older version, which grows with another machine's appends. */
  boolean mayGrow(KernelInode node) {
    return followAppends && node.view != null && node.isRetired;
  }

  boolean isUnentered(Inode inode) {
    return isWatched != null
        && inode.isDirectory()
        && inode.isOnServer()
        && !metadata.isEntered(inode.id());
  }

  void setChanging(DirEntry entry, boolean isChanging) {
    if (isChanging) {
      changing.add(entry);
    } else {
      changing.remove(entry);
    }
  }

  /** The node's attributes, which the kernel is about to have. */
  Attr handOut(KernelInode node) {
    Attr attr = shown(node);
    node.cachedAttr = attr;
    node.lastAttr = attr;
    node.size.mayBecome(attr.size());
    return attr;
  }

  Attr shown(KernelInode node) {
    Attr attr = node.inode.shown(node.view != null ? node.view : node.inode.currentView());
    // A mapping may hold data that we have not seen, and tar takes a file with no blocks for zeros.
    return node.mappers > 0 && attr.sectors() == 0 && attr.size() > 0
        ? attr.withContent(attr.size(), SECTORS_IN_A_PAGE, attr.mtime())
        : attr;
  }

  void dropAttrs(KernelInode node) {
    node.cachedAttr = null;
    if (!kernel.dropAttrs(node.id)) {
      // The node may still be on its way to the kernel, with the old attributes.
      dropNames(node);
    }
  }

  /** Has the kernel drop a name whose node we do not know. */
  void dropUntracked(DirEntry entry) {
    drop(entry, new KernelInode(0, entry.directory(), Version.NONE));
  }

  private void dropNames(KernelInode node) {
    List.copyOf(node.names).forEach(this::dropName);
  }

  void dropName(DirEntry entry) {
    KernelInodes.Binding binding = nodes.detach(entry);
    if (binding != null && (binding.isLive() || binding.node().isRetired)) {
      drop(entry, binding.node());
    }
  }

  private void drop(DirEntry entry, KernelInode node) {
    for (KernelInode directory : nodes.of(entry.directory())) {
      invalidator.dropEntry(directory.id, entry.name(), node);
    }
  }

  private static boolean isSameLink(Attr one, Attr other) {
    return one.ctime() == other.ctime() && one.size() == other.size();
  }

  private static boolean looksAlike(Attr one, Attr other) {
    return one.size() == other.size()
        && one.sectors() == other.sectors()
        && one.mtime() == other.mtime()
        && one.ctime() == other.ctime()
        && one.atime() == other.atime()
        && one.mode() == other.mode()
        && one.links() == other.links()
        && one.uid() == other.uid()
        && one.gid() == other.gid();
  }
}
