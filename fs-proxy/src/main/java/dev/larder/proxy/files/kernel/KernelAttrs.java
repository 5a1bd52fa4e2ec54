package dev.larder.proxy.files.kernel;

import dev.larder.protocol.Attr;
import dev.larder.proxy.files.Caller;
import dev.larder.proxy.files.Entry;
import dev.larder.proxy.files.Options;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.TableLock;
import dev.larder.proxy.files.process.Descriptors;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Metadata;
import java.util.function.LongSupplier;

/** Decides which attributes the kernel gets for a node, and for how long it may keep them. */
public final class KernelAttrs {

  private final TableLock lock;
  private final Metadata metadata;
  private final KernelInodes nodes;
  private final Handles handles;
  private final KernelCache cache;
  private final Retries retries;
  private final Descriptors descriptors;
  private final BoundFiles boundFiles;
  private final LongSupplier leaseMillis;
  private final boolean followAppends;

  public KernelAttrs(
      TableLock lock,
      Metadata metadata,
      KernelInodes nodes,
      Handles handles,
      KernelCache cache,
      Retries retries,
      Descriptors descriptors,
      BoundFiles boundFiles,
      LongSupplier leaseMillis,
      Options options) {
    this.leaseMillis = leaseMillis;
    this.lock = lock;
    this.metadata = metadata;
    this.nodes = nodes;
    this.handles = handles;
    this.cache = cache;
    this.retries = retries;
    this.descriptors = descriptors;
    this.boundFiles = boundFiles;
    this.followAppends = options.followAppends();
  }

  /** Sends a caller that may have come by an outdated name to look it up again. */
  public void requireRightName(Caller caller, KernelInode node) {
    synchronized (lock) {
      if (node.move != null && node.move.threads().contains(caller.thread())) {
        // The thread has got into the directory, so the kernel has taken its new name.
        node.move = null;
      }
      if (retries.cameByRightName(caller, node) || node.staleNames == 0) {
        return;
      }
    }
    // FUSE does not tell fstat from stat. The kernel would pass ESTALE from an fstat on to the
    // program, so a caller that has the file open is answered, and so is one that may have.
    int open =
        descriptors
            .count(caller.thread(), node.inode.number, false)
            .orElse(node.view == null ? 0 : 1);
    if (open == 0) {
      synchronized (lock) {
        throw retries.request(caller, node);
      }
    }
  }

  /** Notes that the kernel is about to keep a symlink's target. */
  public void handOutTarget(Caller caller, KernelInode node) {
    synchronized (lock) {
      // From here on, a name that becomes stale takes the target with it.
      node.targetAttr = cache.shown(node);
    }
    requireRightName(caller, node);
  }

  /** The attributes as they are known now, for the kernel to keep. */
  public Entry handOut(long nodeId) {
    synchronized (lock) {
      KernelInode node = nodes.get(nodeId);
      Attr attr = cache.handOut(node);
      Known known = metadata.peek(node.inode.id());
      long millis =
          node.inode.life() == Inode.Life.LOGGED
              ? leaseMillis.getAsLong()
              : known == null ? 0 : known.validMillis();
      if (node.isRetired && followAppends) {
        // The kernel asks each time anyway, and would ignore an answer that a drop has overtaken.
        node.cachedAttr = null;
      }
      return new Entry(nodeId, attr, 0, node.isRetired ? 0 : cache.attrMillis(node, millis));
    }
  }

  /** The answer to a program's stat or fstat. */
  public Entry handOutForStat(Caller caller, KernelInode node) {
    boolean newest = boundFiles.showsNewest(caller, node);
    synchronized (lock) {
      Attr own = cache.shown(node);
      if (!(newest || staysRetired(node)) || !hasWhatItNeeds(node, own)) {
        return handOut(node.id);
      }
      // The kernel passes an answer on to the program without keeping it, if the attributes have
      // been dropped since it asked.
      cache.dropAttrs(node);
      return new Entry(node.id, newest ? node.inode.shown(node.inode.currentView()) : own, 0, 0);
    }
  }

  /**
   * The answer to the kernel's own question about an open file, which is for its size. The handle
   * is 0 if unknown.
   */
  public Entry handOutForHandle(KernelInode node, long handleId) {
    Handle handle = handleId == 0 ? null : handles.get(handleId);
    synchronized (lock) {
      Entry entry = handOut(node.id);
      Attr attr = entry.attr();
      if (handle != null && handle.bypassesPages()) {
        // A smaller size would cut the pages of the node's own version off.
        long size = Math.max(attr.size(), cache.shown(handle.node()).size());
        node.size.mayBecome(size);
        attr = attr.withContent(size, attr.sectors(), attr.mtime());
        return new Entry(node.id, attr.withIdentity(attr.id(), 0, attr.ctime()), 0, 0);
      }
      return staysRetired(node)
          ? new Entry(node.id, attr.withIdentity(attr.id(), 0, attr.ctime()), 0, 0)
          : entry;
    }
  }

  /** The attributes that a program would see now. */
  public Attr shown(long nodeId) {
    synchronized (lock) {
      return cache.shown(nodes.get(nodeId));
    }
  }

  // Watchers hear of a retired node's end only if the kernel counts no links at its last close.
  private boolean staysRetired(KernelInode node) {
    return node.isRetired && node.isOpenInOlderVersion() && !followAppends;
  }

  private static boolean hasWhatItNeeds(KernelInode node, Attr attr) {
    Attr last = node.lastAttr;
    return last != null
        && node.size.latest() == attr.size()
        && last.mode() == attr.mode()
        && last.uid() == attr.uid()
        && last.gid() == attr.gid();
  }
}
