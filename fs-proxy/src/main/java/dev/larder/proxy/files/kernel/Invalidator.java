package dev.larder.proxy.files.kernel;

import dev.larder.protocol.Name;
import dev.larder.protocol.Threads;
import dev.larder.proxy.files.Kernel;
import dev.larder.proxy.files.inode.TableLock;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.HashMap;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.Executor;

/**
 * Has the kernel drop outdated names.
 *
 * <p>That needs the directory's kernel lock, which a local call holds while it waits for the
 * server, and so perhaps for the very mount that waits for us. To break that cycle, a name that
 * cannot be dropped quickly is counted on its node as stale. The node's attributes are dropped,
 * which needs no lock; a call that arrives by the old name then asks for them, gets ESTALE, and so
 * makes the kernel look the name up again.
 */
public final class Invalidator {
  private static final class Job {
    final Name name;
    final KernelInode node;
    final boolean gently;
    boolean overdue;

    Job(Name name, KernelInode node, boolean gently) {
      this.name = name;
      this.node = node;
      this.gently = gently;
    }
  }

  private static final long PATIENCE_MILLIS = 10;

  private final TableLock lock;
  private final Kernel kernel;
  private final Executor workers;

  // By the directory's node. A job stays in its queue until it is done.
  private final Map<Long, Deque<Job>> queues = new HashMap<>();

  public Invalidator(TableLock lock, Kernel kernel, Executor workers) {
    this.lock = lock;
    this.kernel = kernel;
    this.workers = workers;
  }

  /** The caller holds the lock. */
  void dropEntry(long directory, Name name, KernelInode node, boolean gently) {
    Deque<Job> queue = queues.computeIfAbsent(directory, unused -> new ArrayDeque<>());
    queue.add(new Job(name, node, gently));
    if (queue.size() == 1) {
      workers.execute(() -> work(directory, queue));
    }
  }

  /** Returns once no outdated name can be used. */
  public void settle() {
    long deadline = System.nanoTime() + PATIENCE_MILLIS * 1_000_000;
    synchronized (lock) {
      while (!queues.isEmpty() && System.nanoTime() < deadline) {
        Threads.waitOn(lock, PATIENCE_MILLIS);
      }
      for (Deque<Job> queue : queues.values()) {
        for (Job job : queue) {
          if (!job.overdue) {
            job.overdue = true;
            job.node.staleNames++;
            job.node.admitted = Set.of();
            job.node.cachedAttr = null;
            kernel.dropAttrs(job.node.id);
          }
        }
      }
    }
  }

  /**
   * Gives the dropping of a moved directory's old name a moment. While that holds the old parent's
   * lock, the kernel cannot give the directory its new name. The caller holds the lock.
   */
  void awaitStaleNames(KernelInode node) {
    for (int waits = 0; node.staleNames > 0 && waits < 10; waits++) {
      Threads.waitOn(lock, PATIENCE_MILLIS);
    }
  }

  private void work(long directory, Deque<Job> queue) {
    while (true) {
      Job job;
      synchronized (lock) {
        job = queue.getFirst();
      }
      kernel.dropEntry(directory, job.name, job.gently);
      // The node may have been on its way to the kernel, with attributes that are outdated now.
      kernel.dropAttrs(job.node.id);
      synchronized (lock) {
        job.node.staleNames -= job.overdue ? 1 : 0;
        queue.removeFirst();
        if (queue.isEmpty()) {
          queues.remove(directory);
          lock.notifyAll();
          return;
        }
      }
    }
  }
}
