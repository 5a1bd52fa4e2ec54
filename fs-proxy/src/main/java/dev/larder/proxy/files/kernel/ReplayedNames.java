package dev.larder.proxy.files.kernel;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.proxy.files.Entry;
import dev.larder.proxy.files.Kernel;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.TableLock;
import dev.larder.proxy.files.process.WorkingDirectories;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.function.LongPredicate;
import java.util.function.Predicate;

/**
 * Keeps the calls that are replayed for file watchers from harming the kernel's real names. Such a
 * call makes the kernel drop the name that it has. What is open under that name would then show as
 * deleted in {@code /proc}, and {@code getcwd} would fail in it.
 */
public final class ReplayedNames {
  private final InodeTable table;
  private final TableLock lock;
  private final KernelInodes nodes;
  private final KernelCache cache;
  private final Invalidator invalidator;
  private final Handles handles;
  private final Kernel kernel;
  private final WorkingDirectories workingDirectories;

  public ReplayedNames(
      InodeTable table,
      KernelInodes nodes,
      KernelCache cache,
      Invalidator invalidator,
      Handles handles,
      Kernel kernel,
      WorkingDirectories workingDirectories) {
    this.table = table;
    this.lock = table.lock;
    this.nodes = nodes;
    this.cache = cache;
    this.invalidator = invalidator;
    this.handles = handles;
    this.kernel = kernel;
    this.workingDirectories = workingDirectories;
  }

  /** Turns on what the kernel's caches do for watchers. The test runs under the table lock. */
  public void expectWatches(Predicate<Inode> isWatched) {
    synchronized (lock) {
      cache.expectWatches(isWatched);
      cache.dropAttrs(nodes.get(KernelInodes.ROOT));
    }
  }

  /** Whether it is a directory whose names the server does not report. */
  public boolean isUnentered(Inode inode) {
    return cache.isUnentered(inode);
  }

  public boolean isBound(DirEntry entry) {
    synchronized (lock) {
      return nodes.at(entry) != null;
    }
  }

  /** Returns when the kernel no longer has the name for a file that has lost it. */
  public void awaitDropped(DirEntry entry) {
    synchronized (lock) {
      for (KernelInode directory : List.copyOf(nodes.of(entry.directory()))) {
        invalidator.awaitDropped(directory.id, entry.name());
      }
    }
  }

  /** Returns whether the kernel may drop the name, and prepares for that if so. */
  public boolean displace(DirEntry entry, LongPredicate isOpening) {
    KernelInode node;
    synchronized (lock) {
      KernelInodes.Binding binding = nodes.at(entry);
      if (binding == null) {
        return true;
      }
      node = binding.node();
      if (!node.inode.isDirectory()) {
        boolean isFree = node.handles == 0 && !isOpening.test(node.id);
        node.isDisplaced |= isFree;
        return isFree;
      }
    }
    return !workingDirectories.all().contains(node.inode.number);
  }

  /** Has programs get these names with a timeout of 0, until the result is closed. */
  public Held keepUncached(List<DirEntry> entries) {
    synchronized (lock) {
      cache.replayed.addAll(entries);
    }
    return () -> {
      synchronized (lock) {
        entries.forEach(cache.replayed::remove);
      }
    };
  }

  /** Has the kernel ask for the name at its next use. Returns false if it is in use. */
  public boolean expire(DirEntry entry) {
    if (!displace(entry, node -> false)) {
      return false;
    }
    List<KernelInode> directories;
    synchronized (lock) {
      directories = List.copyOf(nodes.of(entry.directory()));
    }
    directories.forEach(directory -> kernel.dropEntry(directory.id, entry.name(), true));
    return true;
  }

  /** Keeps lookups from getting the nodes of a file that the kernel is about to see deleted. */
  public void retire(Inode inode) {
    synchronized (lock) {
      for (KernelInode node : nodes.of(inode)) {
        node.isAlias = true;
        List.copyOf(node.names).forEach(cache::dropName);
      }
    }
  }

  /** Hands the node that watches hang on to the kernel, under a name that no program sees. */
  public Entry lend(Inode inode) {
    Set<Long> entered = inode.isDirectory() ? workingDirectories.all() : Set.of();
    synchronized (lock) {
      KernelInode node = nodes.of(inode).stream().findFirst().orElse(null);
      if (node == null || node.isRetired) {
        throw new FsException(Errno.ENOENT, "the kernel has told its watchers already");
      }
      // The kernel keeps one name for a directory, so the paths of all below it change too.
      if (inode.isDirectory()
          && (nodes.withNumbers(entered).stream().anyMatch(each -> isWithin(each, inode))
              || handles.all().stream().anyMatch(each -> isWithin(each.node().inode, inode)))) {
        throw new FsException(Errno.EBUSY, "the directory is in use");
      }
      return lend(node);
    }
  }

  /** The open nodes of the file with this name that follow its appends, and have lost the name. */
  public List<KernelInode> followersOf(DirEntry entry) {
    synchronized (lock) {
      Inode inode = table.find(table.idAt(entry));
      return inode == null ? List.of() : nodes.of(inode).stream().filter(cache::mayGrow).toList();
    }
  }

  /** Fails if the kernel has forgotten the node. */
  public Entry lend(KernelInode node) {
    synchronized (lock) {
      nodes.get(node.id).lookups++;
      Attr attr = cache.handOut(node);
      // Without a link, the kernel would take it for deleted too soon.
      return new Entry(
          node.id, attr.withIdentity(attr.id(), Math.max(1, attr.links()), attr.ctime()), 0, 0);
    }
  }

  private boolean isWithin(Inode inode, Inode directory) {
    Set<Inode> seen = new HashSet<>();
    Inode step = inode;
    while (step != null && !step.equals(directory) && seen.add(step)) {
      step = table.parentOf(step);
    }
    return directory.equals(step);
  }
}
