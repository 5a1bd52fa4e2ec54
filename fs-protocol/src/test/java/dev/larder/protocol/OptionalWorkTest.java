package dev.larder.protocol;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.ArrayList;
import java.util.List;
import java.util.Queue;
import java.util.concurrent.ArrayBlockingQueue;
import org.junit.jupiter.api.Test;

class OptionalWorkTest {
  // Refuses a second task, as a pool does that cannot start a thread.
  private final Queue<Runnable> queue = new ArrayBlockingQueue<>(1);
  private final OptionalWork work = new OptionalWork("test", queue::add);
  private final List<String> done = new ArrayList<>();

  @Test
  void aTaskIsSkippedUntilTheOneBeforeHasEndedOrFailed() {
    work.offer(
        () -> {
          throw new FsException(Errno.EIO, "the disk fails");
        });
    Runnable first = queue.remove();
    work.offer(() -> done.add("skipped"));
    first.run();
    work.offer(() -> done.add("next"));
    queue.remove().run();
    assertThat(done).containsExactly("next");
  }

  @Test
  void aLackOfThreadsFailsNeitherTheCallerNorLaterTasks() {
    queue.add(() -> {});
    work.offer(() -> done.add("refused"));
    queue.clear();
    work.offer(() -> done.add("next"));
    queue.remove().run();
    assertThat(done).containsExactly("next");
  }
}
