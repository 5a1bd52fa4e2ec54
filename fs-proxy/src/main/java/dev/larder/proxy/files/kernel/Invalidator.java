package dev.larder.proxy.files.kernel;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Name;
import dev.larder.protocol.Threads;
import dev.larder.proxy.files.Kernel;
import dev.larder.proxy.files.inode.TableLock;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.Executor;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Has the kernel drop outdated names.
 *
 * <p>That needs the directory's kernel lock, which a local call holds while it waits for the
 * server, and so perhaps for the very mount that waits for us. To break that cycle, a name that
 * cannot be dropped while a call waits is counted on its node as stale. The node's attributes are
 * dropped, which needs no lock; a call that arrives by the old name then asks for them, gets
 * ESTALE, and so makes the kernel look the name up again.
 */
public final class Invalidator {
  private static final class Job {
    final Name name;
    final KernelInode node;
    boolean overdue;
    boolean isDone;

    Job(Name name, KernelInode node) {
      this.name = name;
      this.node = node;
    }
  }

  private static final Logger LOG = LoggerFactory.getLogger(Invalidator.class);
  private static final long PATIENCE_MILLIS = 10;

  /** For when no call can be holding the lock, so that the machine is most likely just busy. */
  private static final long LONG_PATIENCE_MILLIS = 2000;

  private final TableLock lock;
  private final Kernel kernel;
  private final Executor workers;

  /** By the directory's node. A job stays in its queue until it is done. */
  private final Map<Long, Deque<Job>> queues = new HashMap<>();

  /** The directories whose queue has lost its worker to an error. */
  private final Set<Long> stalled = new HashSet<>();

  public Invalidator(TableLock lock, Kernel kernel, Executor workers) {
    this.lock = lock;
    this.kernel = kernel;
    this.workers = workers;
  }

  void dropEntry(long directory, Name name, KernelInode node) {
    assert Thread.holdsLock(lock);
    Deque<Job> queue = queues.computeIfAbsent(directory, unused -> new ArrayDeque<>());
    queue.add(new Job(name, node));
    if (queue.size() == 1) {
      start(directory);
    }
  }

  /** Returns once no outdated name can be used. */
  public void settle() {
    synchronized (lock) {
      List.copyOf(stalled).forEach(this::start);
      List<Job> due = new ArrayList<>();
      queues
          .values()
          .forEach(queue -> queue.stream().filter(job -> !job.overdue).forEach(due::add));
      long progressAt = System.nanoTime();
      while (!due.isEmpty() && isWorthWaiting(progressAt)) {
        Threads.waitOn(lock, PATIENCE_MILLIS);
        progressAt = due.removeIf(job -> job.isDone) ? System.nanoTime() : progressAt;
      }
      due.stream().filter(job -> !job.overdue).forEach(this::giveUp);
    }
  }

  // A stale name still serves the calls that ask nothing about their file, such as an O_PATH open.
  private boolean isWorthWaiting(long progressAt) {
    long millis = (System.nanoTime() - progressAt) / 1_000_000;
    return millis < PATIENCE_MILLIS
        || (millis < LONG_PATIENCE_MILLIS && kernel.waitingCalls() == 0);
  }

  private void giveUp(Job job) {
    job.overdue = true;
    job.node.staleNames++;
    job.node.staleRound++;
    job.node.admitted = Set.of();
    job.node.cachedAttr = null;
    kernel.dropAttrs(job.node.id);
  }

  /**
   * Gives the dropping of a moved directory's old name a moment. While that holds the old parent's
   * lock, the kernel cannot give the directory its new name.
   */
  void awaitStaleNames(KernelInode node) {
    assert Thread.holdsLock(lock);
    for (int waits = 0; node.staleNames > 0 && waits < 10; waits++) {
      Threads.waitOn(lock, PATIENCE_MILLIS);
    }
  }

  /** Returns when no dropping of this name is due. */
  void awaitDropped(long directory, Name name) {
    assert Thread.holdsLock(lock);
    while (queues.containsKey(directory)
        && !stalled.contains(directory)
        && queues.get(directory).stream().anyMatch(job -> job.name.equals(name))) {
      Threads.waitOn(lock, PATIENCE_MILLIS);
    }
  }

  private void start(long directory) {
    assert Thread.holdsLock(lock);
    Deque<Job> queue = requireNonNull(queues.get(directory));
    stalled.remove(directory);
    orStall(
        directory, () -> workers.execute(() -> orStall(directory, () -> work(directory, queue))));
  }

  private void orStall(long directory, Runnable step) {
    try {
      step.run();
    } catch (RuntimeException | Error e) {
      synchronized (lock) {
        stalled.add(directory);
      }
      LOG.warn("cannot have the kernel drop a name yet: {}", e.toString());
    }
  }

  private void work(long directory, Deque<Job> queue) {
    while (true) {
      Job job;
      boolean retired;
      synchronized (lock) {
        job = queue.getFirst();
        retired = job.node.isRetired;
      }
      if (retired) {
        // This clears the kernel's link count, which an fstat must not be served from.
        kernel.dropAttrs(job.node.id);
        kernel.deleteEntry(directory, job.name, job.node.id);
      } else {
        kernel.dropEntry(directory, job.name, false);
      }
      // The node may have been on its way to the kernel, with attributes that are outdated now.
      kernel.dropAttrs(job.node.id);
      synchronized (lock) {
        job.node.staleNames -= job.overdue ? 1 : 0;
        job.isDone = true;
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
