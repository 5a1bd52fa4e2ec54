package dev.larder.proxy.files.kernel;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Name;
import dev.larder.protocol.Version;
import dev.larder.proxy.files.Kernel;
import dev.larder.proxy.files.Options;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.ViewState;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * Decides what the kernel must drop when something changes. The kernel is never allowed to keep
 * anything for longer than the lease that covers it, so a stopped mount stops serving by itself.
 */
public final class KernelCache implements InodeTable.Listener {
  private final KernelInodes nodes;
  private final Kernel kernel;
  private final Invalidator invalidator;
  private final boolean followAppends;

  /** Names that a local call is changing, which the kernel will update itself. */
  private final Set<DirEntry> changing = new HashSet<>();

  public KernelCache(KernelInodes nodes, Kernel kernel, Invalidator invalidator, Options options) {
    this.nodes = nodes;
    this.kernel = kernel;
    this.invalidator = invalidator;
    this.followAppends = options.followAppends();
  }

  @Override
  public void changed(Inode inode) {
    for (KernelInode node : nodes.of(inode)) {
      ViewState view = node.view;
      boolean outdated = view != null && view.isSuperseded();
      if (outdated && !inode.isLocalOnly()) {
        dropNames(node);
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
      dropName(entry, false);
    }
  }

  @Override
  public void leaseEnded(Inode inode) {
    for (KernelInode node : nodes.of(inode)) {
      if (node.cachedAttr != null) {
        dropAttrs(node);
      }
    }
    Map<Name, KernelInodes.Binding> children = Map.copyOf(nodes.namesIn(inode));
    children.values().forEach(binding -> kernel.dropAttrs(binding.node().id));
    // Dropping a directory's name outright would fail getcwd() below it.
    children.forEach(
        (name, binding) -> dropName(new DirEntry(inode, name), binding.node().inode.isDirectory()));
  }

  @Override
  public void replaced(Inode inode) {
    nodes.of(inode).forEach(this::dropNames);
  }

  // The rest needs the table lock too.

  void setChanging(DirEntry entry, boolean isChanging) {
    if (isChanging) {
      changing.add(entry);
    } else {
      changing.remove(entry);
    }
  }

  /** The node's attributes, which the kernel is about to have. */
  Attr handOut(KernelInode node) {
    node.cachedAttr = shown(node);
    return node.cachedAttr;
  }

  Attr shown(KernelInode node) {
    return node.inode.shown(node.view != null ? node.view : node.inode.currentView());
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
    List<KernelInode> directory = nodes.of(entry.directory());
    if (!directory.isEmpty()) {
      KernelInode unknown = new KernelInode(0, entry.directory(), Version.NONE);
      invalidator.dropEntry(KernelInodes.primary(directory).id, entry.name(), unknown, false);
    }
  }

  private void dropNames(KernelInode node) {
    List.copyOf(node.names).forEach(entry -> dropName(entry, false));
  }

  private void dropName(DirEntry entry, boolean gently) {
    KernelInodes.Binding binding = nodes.detach(entry);
    List<KernelInode> directory = nodes.of(entry.directory());
    if (binding != null && binding.untilNanos() > System.nanoTime() && !directory.isEmpty()) {
      invalidator.dropEntry(
          KernelInodes.primary(directory).id, entry.name(), binding.node(), gently);
    }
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
