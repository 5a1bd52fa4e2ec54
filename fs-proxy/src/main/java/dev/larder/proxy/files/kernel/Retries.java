package dev.larder.proxy.files.kernel;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.time.Clock;
import dev.larder.proxy.files.Caller;
import dev.larder.proxy.files.process.Proc;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * Knows who has just been given ESTALE. The kernel then walks the path again and repeats the call,
 * but only once; so the second try must be served. Guarded by the table lock.
 *
 * <p>Callers from outside the mount's pid namespace all have the id 0. Their second tries are
 * counted by node instead.
 */
public final class Retries {
  private static final class Retry {
    final long node;
    final long refusedAt;
    final long reachedAt;
    final int staleRound;
    boolean asked;
    int callers = 1;

    Retry(KernelInode node, long refusedAt, long reachedAt) {
      this.node = node.id;
      this.refusedAt = refusedAt;
      this.reachedAt = reachedAt;
      staleRound = node.staleRound;
    }
  }

  private static final long LIFE_MILLIS = 30_000;

  /** The longest that the kernel is expected to take from one request of a call to the next. */
  private static final long STEP_MILLIS = 1000;

  private static final int MOST = 8192;

  private final Clock clock;

  /** By thread, or by the negated node for hidden callers; the oldest first. */
  private final Map<Long, Retry> retries = new LinkedHashMap<>();

  private long hiddenRefusedAt = -LIFE_MILLIS;

  public Retries(Clock clock) {
    this.clock = clock;
  }

  /** The error that makes the kernel repeat the call. */
  FsException request(Caller caller, KernelInode node) {
    long now = clock.millis();
    hiddenRefusedAt = caller.thread() == Proc.HIDDEN ? now : hiddenRefusedAt;
    put(caller, node, now);
    admit(caller, node);
    return new FsException(Errno.ESTALE, "the name must be looked up again");
  }

  /** Lets the caller use a directory that has stale names, until another name becomes stale. */
  void admit(Caller caller, KernelInode node) {
    // A call that changes a name checks the directory once more, after its walk has moved on.
    if (node.staleNames > 0 && node.inode.isDirectory()) {
      node.admitted = node.admitted.isEmpty() ? new HashSet<>() : node.admitted;
      node.admitted.add(caller.thread());
    }
  }

  /**
   * Follows the second walk, to the node that it ends at; null if it found none. Returns whether
   * the caller may be on such a walk.
   */
  boolean lookedUp(Caller caller, @Nullable KernelInode node) {
    long refusedAt = refusedAt(caller);
    if (node != null && isWithin(refusedAt, LIFE_MILLIS)) {
      put(caller, node, refusedAt);
      return true;
    }
    retries.remove((long) caller.thread());
    return false;
  }

  /** Whether the caller is most likely still in the call that was refused. */
  boolean wasJustRefused(Caller caller) {
    return isWithin(refusedAt(caller), STEP_MILLIS);
  }

  /** Whether this open is a second try. It ends the retry. */
  boolean takeForOpen(Caller caller, KernelInode node) {
    long key = keyOf(caller, node);
    Retry retry = retries.get(key);
    if (retry != null && --retry.callers == 0) {
      retries.remove(key);
    }
    return isFor(retry, node);
  }

  /**
   * Whether the caller is known to have come by a right name. A stat never says that its retry is
   * over, so that holds only until another name of the node becomes stale.
   */
  boolean cameByRightName(Caller caller, KernelInode node) {
    Retry retry = retries.get(keyOf(caller, node));
    if (retry == null || !isFor(retry, node)) {
      return node.admitted.contains(caller.thread());
    }
    boolean sameCall = !retry.asked && isWithin(retry.reachedAt, STEP_MILLIS);
    retry.asked = true;
    return sameCall
        || retry.staleRound == node.staleRound
        || node.admitted.contains(caller.thread());
  }

  private void put(Caller caller, KernelInode node, long refusedAt) {
    Retry retry = new Retry(node, refusedAt, clock.millis());
    Retry earlier = retries.remove(keyOf(caller, node));
    if (earlier != null && caller.thread() == Proc.HIDDEN && isFor(earlier, node)) {
      retry.callers += earlier.callers;
    }
    retries.put(keyOf(caller, node), retry);
    if (retries.size() > MOST) {
      retries.remove(retries.keySet().iterator().next());
    }
  }

  private long refusedAt(Caller caller) {
    if (caller.thread() == Proc.HIDDEN) {
      return hiddenRefusedAt;
    }
    Retry retry = retries.get((long) caller.thread());
    return retry == null ? -LIFE_MILLIS : retry.refusedAt;
  }

  private boolean isFor(@Nullable Retry retry, KernelInode node) {
    return retry != null && retry.node == node.id && isWithin(retry.refusedAt, LIFE_MILLIS);
  }

  private boolean isWithin(long time, long millis) {
    return time >= 0 && clock.millis() - time < millis;
  }

  private static long keyOf(Caller caller, KernelInode node) {
    return caller.thread() == Proc.HIDDEN ? -node.id : caller.thread();
  }
}
