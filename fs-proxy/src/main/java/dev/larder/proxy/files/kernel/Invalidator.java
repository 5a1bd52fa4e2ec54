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
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Has the kernel drop outdated names, listings and symlinks' targets.
 *
 * <p>That needs the directory's kernel lock, which a local call holds while it waits for the
 * server, and so perhaps for the very mount that waits for us. To break that cycle, a name that
 * cannot be dropped while a call waits is counted on its node as stale. The node's attributes are
 * dropped, which needs no lock; a call that arrives by the old name then asks for them, gets
 * ESTALE, and so makes the kernel look the name up again.
 */
public final class Invalidator {
  private enum Kind {
    NAME,
    ABSENCE,
    PAGES
  }

  private static final class Job {
    final Kind kind;

    /** Null for pages. */
    final @Nullable Name name;

    /** For an absence, the directory. */
    final KernelInode node;

    long untilNanos;
    boolean overdue;
    boolean isDone;

    Job(Kind kind, @Nullable Name name, KernelInode node) {
      this.kind = kind;
      this.name = name;
      this.node = node;
    }
  }

  private static final Logger LOG = LoggerFactory.getLogger(Invalidator.class);
  private static final long PATIENCE_MILLIS = 10;

  /** For when no call can be holding the lock, so that the machine is most likely just busy. */
  private static final long LONG_PATIENCE_MILLIS = 2000;

  /** In place of a directory: the queue of those jobs that need no directory's lock. */
  private static final long PAGES = 0;

  private static final long PAGES_PATIENCE_MILLIS = 30_000;

  private final TableLock lock;
  private final Kernel kernel;
  private final Executor workers;

  /** By the directory's node, or {@link #PAGES}. A job stays in its queue until it is done. */
  private final Map<Long, Deque<Job>> queues = new HashMap<>();

  /** The directories whose queue has lost its worker to an error. */
  private final Set<Long> stalled = new HashSet<>();

  public Invalidator(TableLock lock, Kernel kernel, Executor workers) {
    this.lock = lock;
    this.kernel = kernel;
    this.workers = workers;
  }

  void dropEntry(long directory, Name name, KernelInode node) {
    add(directory, new Job(Kind.NAME, name, node));
  }

  /**
   * Drops a name that the kernel has as absent, at most until that time.
   *
   * @param isSettled whether {@link #settle} follows; if not, the name is stale from now on
   */
  void dropAbsence(KernelInode directory, Name name, long untilNanos, boolean isSettled) {
    Job job = new Job(Kind.ABSENCE, name, directory);
    job.untilNanos = untilNanos;
    if (!isSettled) {
      giveUp(job);
    }
    add(directory.id, job);
  }

  /** Drops a directory's listing or a symlink's target, which needs no directory's lock. */
  void dropPages(KernelInode node) {
    node.pagesDue++;
    node.cachedAttr = null;
    // Whoever opens the directory meanwhile must ask, and so can be made to wait.
    kernel.dropAttrs(node.id);
    add(PAGES, new Job(Kind.PAGES, null, node));
  }

  void awaitPagesDropped(KernelInode node) {
    assert Thread.holdsLock(lock);
    while (node.pagesDue > 0) {
      if (stalled.contains(PAGES)) {
        start(PAGES);
      }
      Threads.waitOn(lock, PATIENCE_MILLIS);
    }
  }

  private void add(long directory, Job job) {
    assert Thread.holdsLock(lock);
    Deque<Job> queue = queues.computeIfAbsent(directory, unused -> new ArrayDeque<>());
    queue.add(job);
    if (queue.size() == 1) {
      start(directory);
    }
  }

  /** Returns once no outdated name can be used. */
  public void settle() {
    synchronized (lock) {
      List.copyOf(stalled).forEach(this::start);
      List<Job> due = new ArrayList<>();
      queues.values().forEach(due::addAll);
      due.removeIf(job -> job.overdue || job.kind == Kind.PAGES);
      long progressAt = System.nanoTime();
      while (!due.isEmpty() && isWorthWaiting(progressAt)) {
        Threads.waitOn(lock, PATIENCE_MILLIS);
        progressAt = due.removeIf(job -> job.isDone) ? System.nanoTime() : progressAt;
      }
      due.stream().filter(job -> !job.overdue).forEach(this::giveUp);
      awaitPages();
    }
  }

  // A stale name still serves the calls that ask nothing about their file, such as an O_PATH open.
  private boolean isWorthWaiting(long progressAt) {
    long millis = (System.nanoTime() - progressAt) / 1_000_000;
    return millis < PATIENCE_MILLIS
        || (millis < LONG_PATIENCE_MILLIS && kernel.waitingCalls() == 0);
  }

  // Only a reader's page fault can hold these up, and nothing can stand in for them.
  private void awaitPages() {
    Job last = queues.containsKey(PAGES) ? queues.get(PAGES).getLast() : null;
    long deadline = System.nanoTime() + PAGES_PATIENCE_MILLIS * 1_000_000;
    while (last != null && !last.isDone && deadline - System.nanoTime() > 0) {
      Threads.waitOn(lock, PATIENCE_MILLIS);
    }
  }

  private void giveUp(Job job) {
    KernelInode node = job.node;
    if (job.kind == Kind.ABSENCE) {
      boolean isLast = node.staleAbsences++ == 0 || job.untilNanos - node.staleUntilNanos > 0;
      node.staleUntilNanos = isLast ? job.untilNanos : node.staleUntilNanos;
    } else {
      node.staleNames++;
      node.staleRound++;
      node.admitted = Set.of();
    }
    job.overdue = true;
    node.cachedAttr = null;
    kernel.dropAttrs(node.id);
    // The kernel follows a symlink without asking for its attributes.
    if (node.targetAttr != null) {
      node.targetAttr = null;
      dropPages(node);
    }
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
        && queues.get(directory).stream().anyMatch(job -> name.equals(job.name))) {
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

  private void dropName(long directory, Name name, KernelInode node, boolean retired) {
    if (retired) {
      // This clears the kernel's link count, which an fstat must not be served from.
      kernel.dropAttrs(node.id);
      kernel.deleteEntry(directory, name, node.id);
    } else {
      kernel.dropEntry(directory, name, false);
    }
    // The node may have been on its way to the kernel, with attributes that are outdated now.
    kernel.dropAttrs(node.id);
  }

  private void work(long directory, Deque<Job> queue) {
    while (true) {
      Job job;
      boolean retired;
      synchronized (lock) {
        job = queue.getFirst();
        retired = job.node.isRetired;
      }
      Name name = job.name;
      if (name == null) {
        kernel.dropPages(job.node.id);
      } else if (job.kind == Kind.ABSENCE) {
        // Gently, since the kernel may have a file under that name by now.
        kernel.dropEntry(directory, name, true);
      } else {
        dropName(directory, name, job.node, retired);
      }
      synchronized (lock) {
        if (job.kind == Kind.PAGES) {
          job.node.pagesDue--;
        } else if (job.overdue && job.kind == Kind.ABSENCE) {
          job.node.staleAbsences--;
        } else if (job.overdue) {
          job.node.staleNames--;
        }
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
