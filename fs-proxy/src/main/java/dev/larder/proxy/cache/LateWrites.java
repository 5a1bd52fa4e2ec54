package dev.larder.proxy.cache;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Threads;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.Executor;

/** Writes for threads that must not wait for the disk. A task that is still waiting runs once. */
public final class LateWrites {
  private final Executor thread = Threads.pool("cache");

  /** Held while tasks run. It comes before this object's monitor. */
  private final Object running = new Object();

  @GuardedBy("this")
  private final Set<Runnable> waiting = new LinkedHashSet<>();

  @GuardedBy("this")
  private boolean started;

  public synchronized void add(Runnable task) {
    waiting.add(task);
    if (!started) {
      thread.execute(this::finish);
      started = true;
    }
  }

  /** Returns when every task so far has run. */
  public void finish() {
    synchronized (running) {
      for (List<Runnable> tasks = take(); !tasks.isEmpty(); tasks = take()) {
        tasks.forEach(task -> Threads.runLogged("a write to the cache", task));
      }
    }
  }

  private synchronized List<Runnable> take() {
    started = false;
    List<Runnable> tasks = List.copyOf(waiting);
    waiting.clear();
    started = !tasks.isEmpty();
    return tasks;
  }
}
