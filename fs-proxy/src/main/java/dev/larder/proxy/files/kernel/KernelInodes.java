package dev.larder.proxy.files.kernel;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.TableLock;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/** The kernel's inodes and the names that it has for them. It records; it decides nothing. */
public final class KernelInodes {
  /** A name that the kernel has for a node, and until when it will use it without asking. */
  record Binding(KernelInode node, long untilNanos) {
    boolean isLive() {
      return untilNanos - System.nanoTime() > 0;
    }
  }

  public static final long ROOT = 1;

  private final InodeTable table;
  private final TableLock lock;

  /** The one that was used longest ago comes first. */
  private final Map<Long, KernelInode> byId = new LinkedHashMap<>(16, 0.75f, true);

  private final Map<Inode, List<KernelInode>> byInode = new HashMap<>();
  private final Map<Inode, Map<Name, Binding>> byDirectory = new HashMap<>();
  private long lastId = ROOT - 1;

  public KernelInodes(InodeTable table) {
    this.table = table;
    this.lock = table.lock;
  }

  /** Makes the first node, which the kernel has from the start and never forgets. */
  public void addRoot(Attr attr) {
    synchronized (lock) {
      Inode root = table.retain(attr, RemotePath.ROOT);
      create(root).lookups = Long.MAX_VALUE / 2;
      table.release(root);
    }
  }

  public KernelInode get(long id) {
    synchronized (lock) {
      KernelInode node = byId.get(id);
      if (node == null) {
        throw new FsException(Errno.ESTALE, "the kernel used a node that it had forgotten");
      }
      return node;
    }
  }

  public long lookupsOf(KernelInode node) {
    synchronized (lock) {
      return node.lookups;
    }
  }

  public Inode inodeOf(long id) {
    return get(id).inode;
  }

  public void forget(long id, long count) {
    synchronized (lock) {
      KernelInode node = byId.get(id);
      if (node != null) {
        node.lookups -= count;
        dropIfUnused(node);
      }
    }
  }

  /** The files that the kernel has under these inode numbers. */
  public Set<Inode> withNumbers(Set<Long> numbers) {
    synchronized (lock) {
      Set<Inode> found = new HashSet<>();
      // A file's number is its id, unless this mount has made it.
      for (long number : numbers) {
        Inode inode = table.find(number);
        if (inode != null && inode.number == number && byInode.containsKey(inode)) {
          found.add(inode);
        }
      }
      if (found.size() < numbers.size()) {
        byInode.keySet().stream()
            .filter(inode -> numbers.contains(inode.number))
            .forEach(found::add);
      }
      return found;
    }
  }

  List<KernelInode> all() {
    assert Thread.holdsLock(lock);
    return List.copyOf(byId.values());
  }

  int count() {
    assert Thread.holdsLock(lock);
    return byId.size();
  }

  /** How many nodes there have ever been. */
  long created() {
    return lastId;
  }

  /** The ids of the nodes that were used longest ago, which then count as just used. */
  long[] rotateOldest(int most) {
    assert Thread.holdsLock(lock);
    long[] ids = byId.keySet().stream().limit(most).mapToLong(Long::longValue).toArray();
    for (long id : ids) {
      get(id);
    }
    return ids;
  }

  /** The inode's nodes, oldest first. */
  List<KernelInode> of(Inode inode) {
    assert Thread.holdsLock(lock);
    return byInode.getOrDefault(inode, List.of());
  }

  KernelInode create(Inode inode) {
    assert Thread.holdsLock(lock);
    KernelInode node = new KernelInode(++lastId, inode, inode.attr().version());
    byId.put(node.id, node);
    link(node);
    return node;
  }

  /** Makes a closed node stand for another file. */
  void repoint(KernelInode node, Inode inode) {
    assert Thread.holdsLock(lock);
    unlink(node);
    node.inode = inode;
    link(node);
  }

  void dropIfUnused(KernelInode node) {
    assert Thread.holdsLock(lock);
    if (node.lookups <= 0 && node.handles == 0) {
      List.copyOf(node.names).forEach(this::detach);
      byId.remove(node.id);
      unlink(node);
    }
  }

  Map<Name, Binding> namesIn(Inode directory) {
    assert Thread.holdsLock(lock);
    return byDirectory.getOrDefault(directory, Map.of());
  }

  @Nullable Binding at(DirEntry entry) {
    return namesIn(entry.directory()).get(entry.name());
  }

  void attach(DirEntry entry, Binding binding) {
    assert Thread.holdsLock(lock);
    Binding old = detach(entry);
    // Another node of the directory may still have the name with its earlier timeout.
    boolean outlasts =
        old != null && old.node.equals(binding.node) && old.untilNanos - binding.untilNanos > 0;
    byDirectory
        .computeIfAbsent(entry.directory(), unused -> new HashMap<>())
        .put(entry.name(), outlasts ? requireNonNull(old) : binding);
    binding.node.names.add(entry);
    binding.node.lastName = entry;
    table.seenAt(binding.node.inode, entry);
  }

  @Nullable Binding detach(DirEntry entry) {
    assert Thread.holdsLock(lock);
    Map<Name, Binding> names = byDirectory.get(entry.directory());
    Binding binding = names == null ? null : names.remove(entry.name());
    if (names != null && binding != null) {
      binding.node.names.remove(entry);
      if (names.isEmpty()) {
        byDirectory.remove(entry.directory());
      }
    }
    return binding;
  }

  private void link(KernelInode node) {
    table.retain(node.inode);
    byInode.computeIfAbsent(node.inode, unused -> new ArrayList<>(1)).add(node);
  }

  private void unlink(KernelInode node) {
    List<KernelInode> siblings = requireNonNull(byInode.get(node.inode));
    siblings.remove(node);
    if (siblings.isEmpty()) {
      byInode.remove(node.inode);
    }
    table.release(node.inode);
  }
}
