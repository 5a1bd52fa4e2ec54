package dev.larder.protocol.parallel;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Threads;
import java.util.ArrayList;
import java.util.List;
import java.util.Queue;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.RejectedExecutionException;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

class ParallelTest {
  private static final List<Integer> ITEMS = IntStream.range(0, 100).boxed().toList();

  private final Parallel parallel = new Parallel(task -> Threads.start("helper", task), 3);

  @Test
  void theWindowIsFilledAndNotPassed() {
    for (int round = 0; round < 2; round++) {
      CountDownLatch full = new CountDownLatch(4);
      Set<Thread> threads = ConcurrentHashMap.newKeySet();
      Queue<Integer> done = new ConcurrentLinkedQueue<>();
      parallel.forEach(
          ITEMS,
          item -> {
            threads.add(Thread.currentThread());
            full.countDown();
            assertThat(Threads.await(full, 30_000)).isTrue();
            done.add(item);
          });
      assertThat(threads).hasSize(4);
      assertThat(done).containsExactlyInAnyOrderElementsOf(ITEMS);
    }
  }

  @Test
  void aHelpersFailureReachesTheCaller() {
    Thread caller = Thread.currentThread();
    CountDownLatch failing = new CountDownLatch(1);
    FsException failure = new FsException(Errno.ENOSPC, "full");
    assertThatThrownBy(
            () ->
                parallel.forEach(
                    ITEMS,
                    item -> {
                      if (!Thread.currentThread().equals(caller)) {
                        failing.countDown();
                        throw failure;
                      }
                      Threads.await(failing, 30_000);
                    }))
        .isSameAs(failure);
  }

  @Test
  void withoutThreadsTheCallerDoesItAll() {
    List<Integer> done = new ArrayList<>();
    new Parallel(
            task -> {
              throw new RejectedExecutionException();
            },
            3)
        .forEach(ITEMS, done::add);
    assertThat(done).isEqualTo(ITEMS);
  }
}
