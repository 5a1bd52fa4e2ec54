package dev.larder.proxy.files;

import dev.larder.protocol.Name;
import dev.larder.protocol.Threads;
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
 * cannot be dropped quickly puts its node in doubt. The node's attributes are dropped, which needs
 * no lock; a call that arrives by the old name then asks for them, gets ESTALE, and so makes the
 * kernel look the name up again.
 */
final class Invalidator {
  private static final class Job {
    final Name name;
    final Node node;
    final boolean gently;
    boolean doubted;

    Job(Name name, Node node, boolean gently) {
      this.name = name;
      this.node = node;
      this.gently = gently;
    }
  }

  private static final long PATIENCE_MILLIS = 10;

  private final Object lock;
  private final Kernel kernel;
  private final Executor workers;

  // By the directory's node. A job stays in its queue until it is done.
  private final Map<Long, Deque<Job>> queues = new HashMap<>();

  Invalidator(Object lock, Kernel kernel, Executor workers) {
    this.lock = lock;
    this.kernel = kernel;
    this.workers = workers;
  }

  /** The caller holds the lock. */
  void dropEntry(long directory, Name name, Node node, boolean gently) {
    Deque<Job> queue = queues.computeIfAbsent(directory, unused -> new ArrayDeque<>());
    queue.add(new Job(name, node, gently));
    if (queue.size() == 1) {
      workers.execute(() -> work(directory, queue));
    }
  }

  /** Returns once no outdated name can be used. */
  void settle() {
    long deadline = System.nanoTime() + PATIENCE_MILLIS * 1_000_000;
    synchronized (lock) {
      while (!queues.isEmpty() && System.nanoTime() < deadline) {
        Threads.waitOn(lock, PATIENCE_MILLIS);
      }
      for (Deque<Job> queue : queues.values()) {
        for (Job job : queue) {
          if (!job.doubted) {
            job.doubted = true;
            job.node.doubts++;
            job.node.admitted = Set.of();
            job.node.told = null;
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
  void awaitDoubts(Node node) {
    for (int waits = 0; node.doubts > 0 && waits < 10; waits++) {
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
        job.node.doubts -= job.doubted ? 1 : 0;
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
