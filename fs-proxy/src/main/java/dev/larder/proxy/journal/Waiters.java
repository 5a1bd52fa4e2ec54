package dev.larder.proxy.journal;

import dev.larder.protocol.FsException;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.LongPredicate;

/** Those who wait until the journal has been sent up to some entry. Not thread-safe. */
final class Waiters {
  private record Waiter(long through, CompletableFuture<Void> done) {}

  private final List<Waiter> all = new ArrayList<>();

  CompletableFuture<Void> add(long through) {
    Waiter waiter = new Waiter(through, new CompletableFuture<>());
    all.add(waiter);
    return waiter.done;
  }

  boolean isEmpty() {
    return all.isEmpty();
  }

  /** Also forgets those who have given up. */
  void wake(LongPredicate hasSent) {
    all.removeIf(
        waiter ->
            waiter.done.isDone() || (hasSent.test(waiter.through) && waiter.done.complete(null)));
  }

  /** Tells them that nothing can be sent for now. */
  void fail(FsException cause) {
    all.forEach(waiter -> waiter.done.completeExceptionally(cause));
    all.clear();
  }
}
