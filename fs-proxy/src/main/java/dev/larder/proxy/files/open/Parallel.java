package dev.larder.proxy.files.open;

import dev.larder.proxy.remote.Link;
import java.util.ArrayList;
import java.util.List;
import java.util.Queue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.Executor;
import java.util.concurrent.Semaphore;
import java.util.function.Consumer;

/** Works through lists with a bounded number of helper threads, which all its callers share. */
final class Parallel {
  private final Executor workers;
  private final Semaphore helpers;

  Parallel(Executor workers, int helpers) {
    this.workers = workers;
    this.helpers = new Semaphore(helpers);
  }

  /**
   * Returns when the action has run on every item. The caller works too, and never waits for a free
   * helper. A failure is thrown, and leaves out the items that were not begun.
   */
  <T> void forEach(List<T> items, Consumer<T> action) {
    Queue<T> left = new ConcurrentLinkedQueue<>(items);
    List<CompletableFuture<?>> started = new ArrayList<>();
    try {
      for (T item = left.poll(); item != null; item = left.poll()) {
        while (started.size() < left.size() && helpers.tryAcquire()) {
          started.add(startHelper(left, action));
        }
        action.accept(item);
      }
    } finally {
      left.clear();
    }
    try {
      CompletableFuture.allOf(started.toArray(new CompletableFuture<?>[0])).join();
    } catch (CompletionException e) {
      throw Link.errorOf(e);
    }
  }

  private <T> CompletableFuture<?> startHelper(Queue<T> left, Consumer<T> action) {
    try {
      return CompletableFuture.runAsync(
          () -> {
            try {
              for (T item = left.poll(); item != null; item = left.poll()) {
                action.accept(item);
              }
            } finally {
              left.clear();
              helpers.release();
            }
          },
          workers);
    } catch (RuntimeException | Error noThread) {
      helpers.release();
      throw noThread;
    }
  }
}
