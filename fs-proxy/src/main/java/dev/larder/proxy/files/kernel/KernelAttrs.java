package dev.larder.proxy.files.kernel;

import dev.larder.protocol.Attr;
import dev.larder.proxy.files.Caller;
import dev.larder.proxy.files.Entry;
import dev.larder.proxy.files.Processes;
import dev.larder.proxy.files.inode.TableLock;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Metadata;

/** Decides which attributes the kernel gets for a node, and for how long it may keep them. */
public final class KernelAttrs {
  private final TableLock lock;
  private final Metadata metadata;
  private final KernelInodes nodes;
  private final KernelCache cache;
  private final Retries retries;
  private final Processes processes;

  public KernelAttrs(
      TableLock lock,
      Metadata metadata,
      KernelInodes nodes,
      KernelCache cache,
      Retries retries,
      Processes processes) {
    this.lock = lock;
    this.metadata = metadata;
    this.nodes = nodes;
    this.cache = cache;
    this.retries = retries;
    this.processes = processes;
  }

  /** Sends a caller that may have come by an outdated name to look it up again. */
  public void requireRightName(Caller caller, KernelInode node) {
    synchronized (lock) {
      if (node.staleNames == 0 || retries.isRetry(caller, node)) {
        return;
      }
    }
    // FUSE does not tell fstat from stat. The kernel would pass ESTALE from an fstat on to the
    // program, so a caller that has the file open is answered.
    if (processes.descriptors(caller.thread(), node.inode.number, false) == 0) {
      synchronized (lock) {
        throw retries.request(caller, node);
      }
    }
  }

  /** The attributes as they are known now, for the kernel to keep. */
  public Entry handOut(long nodeId) {
    synchronized (lock) {
      KernelInode node = nodes.get(nodeId);
      Known known = metadata.peek(node.inode.id());
      long millis = known == null || node.staleNames > 0 ? 0 : known.validMillis();
      return new Entry(nodeId, cache.handOut(node), 0, millis);
    }
  }

  /** The attributes that a program would see now. */
  public Attr shown(long nodeId) {
    synchronized (lock) {
      return cache.shown(nodes.get(nodeId));
    }
  }
}
