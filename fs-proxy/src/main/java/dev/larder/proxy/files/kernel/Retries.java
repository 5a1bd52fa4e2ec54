package dev.larder.proxy.files.kernel;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.proxy.files.Caller;
import java.time.Duration;
import java.util.HashMap;
import java.util.HashSet;
import java.util.Map;

/**
 * Knows who has just been given ESTALE. The kernel then walks the path again and repeats the call,
 * but only once; so the second try must be served. Guarded by the table lock.
 */
public final class Retries {
  private record Retry(long node, long expiresNanos) {}

  private static final long LIFE_NANOS = Duration.ofSeconds(30).toNanos();
  private static final int MANY = 1024;

  private final Map<Integer, Retry> byThread = new HashMap<>();

  /** The error that makes the kernel repeat the call. */
  FsException request(Caller caller, KernelInode node) {
    admit(caller, node);
    return new FsException(Errno.ESTALE, "the name must be looked up again");
  }

  /** Treats the caller's next use of the node as its second try. */
  void admit(Caller caller, KernelInode node) {
    long now = System.nanoTime();
    if (byThread.size() > MANY) {
      byThread.values().removeIf(retry -> retry.expiresNanos < now);
    }
    byThread.put(caller.thread(), new Retry(node.id, now + LIFE_NANOS));
    // A call that changes a name checks the directory once more, after its walk has moved on.
    if (node.staleNames > 0 && node.inode.isDirectory()) {
      node.admitted = node.admitted.isEmpty() ? new HashSet<>() : node.admitted;
      node.admitted.add(caller.thread());
    }
  }

  /** Follows the second walk, to the node that it ends at; 0 if it found none. */
  void lookedUp(Caller caller, long node) {
    byThread.computeIfPresent(
        caller.thread(), (thread, retry) -> node == 0 ? null : new Retry(node, retry.expiresNanos));
  }

  boolean isRetry(Caller caller, KernelInode node) {
    Retry retry = byThread.get(caller.thread());
    return node.admitted.contains(caller.thread())
        || (retry != null && retry.node == node.id && retry.expiresNanos > System.nanoTime());
  }

  void done(Caller caller) {
    byThread.remove(caller.thread());
  }
}
