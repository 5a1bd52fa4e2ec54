package dev.larder.proxy.files.kernel;

import dev.larder.protocol.Threads;
import dev.larder.proxy.files.Kernel;
import dev.larder.proxy.files.inode.TableLock;
import java.util.concurrent.Executor;

/**
 * Bounds the number of nodes. Each costs the mount most of a kilobyte, and the kernel forgets none
 * until the whole machine is short of memory.
 */
public final class Pruner {
  private static final int MOST_NODES = Integer.getInteger("larder.nodes", 110_000);

  /** After so many new nodes the kernel is asked again, for at most twice as many. */
  private static final int STEP = Math.max(1, MOST_NODES / 32);

  private final TableLock lock;
  private final KernelInodes nodes;
  private final Kernel kernel;
  private final Executor workers;
  private long nextAt;

  public Pruner(TableLock lock, KernelInodes nodes, Kernel kernel, Executor workers) {
    this.lock = lock;
    this.nodes = nodes;
    this.kernel = kernel;
    this.workers = workers;
  }

  /** Whether to make no node that is only a guess. That is the only bound on an older kernel. */
  boolean isFull() {
    assert Thread.holdsLock(lock);
    return nodes.count() >= MOST_NODES + 4 * STEP;
  }

  /** Asks the kernel to forget the nodes that were used longest ago, if there are too many. */
  void pruneIfCrowded() {
    assert Thread.holdsLock(lock);
    if (nodes.count() > MOST_NODES && nodes.created() >= nextAt) {
      nextAt = nodes.created() + STEP;
      long[] oldest = nodes.rotateOldest(2 * STEP);
      Threads.runLogged("pruning nodes", () -> workers.execute(() -> kernel.prune(oldest)));
    }
  }
}
