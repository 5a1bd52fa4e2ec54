package dev.larder.proxy.files.kernel;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Errno;
import dev.larder.proxy.files.Caller;
import java.util.List;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

class RetriesTest {
  private static final Caller ONE = new Caller(11, 0, 0);
  private static final Caller OTHER = new Caller(12, 0, 0);
  private static final Caller HIDDEN = new Caller(0, 0, 0);

  private final AtomicLong now = new AtomicLong(1_000_000);
  private final Retries retries = new Retries(now::get);
  private final KernelInode old = Nodes.file(2);
  private final KernelInode fresh = Nodes.file(3);

  @Test
  void onlyTheRefusedThreadGetsASecondTryAndOnlyOnce() {
    assertThat(retries.request(ONE, old).errno()).isEqualTo(Errno.ESTALE);

    assertThat(retries.takeForOpen(OTHER, old)).isFalse();
    assertThat(retries.takeForOpen(ONE, old)).isTrue();
    assertThat(retries.takeForOpen(ONE, old)).isFalse();
  }

  @Test
  void theSecondTryFollowsItsLookup() {
    retries.request(ONE, old);

    assertThat(retries.lookedUp(OTHER, fresh)).isFalse();
    assertThat(retries.lookedUp(ONE, fresh)).isTrue();
    assertThat(retries.cameByRightName(ONE, old)).isFalse();
    assertThat(retries.takeForOpen(ONE, fresh)).isTrue();
  }

  @Test
  void aRetryEndsWithAFailedLookupOrWithTime() {
    retries.request(ONE, old);
    retries.request(OTHER, old);
    retries.lookedUp(ONE, null);

    assertThat(retries.takeForOpen(ONE, old)).isFalse();
    now.addAndGet(30_000);
    assertThat(retries.takeForOpen(OTHER, old)).isFalse();
  }

  @Test
  void aStatThatWasAnsweredDoesNotExcuseANameThatGoesStaleLater() {
    retries.request(ONE, old);
    retries.lookedUp(ONE, fresh);
    assertThat(retries.cameByRightName(ONE, fresh)).isTrue();

    fresh.staleRound++;

    assertThat(retries.cameByRightName(ONE, fresh)).isFalse();
  }

  @Test
  void aNameThatGoesStaleDuringTheSecondTryDoesNotFailIt() {
    retries.request(ONE, old);
    retries.lookedUp(ONE, fresh);

    fresh.staleRound++;

    assertThat(retries.cameByRightName(ONE, fresh)).isTrue();
  }

  @Test
  void hiddenCallersDoNotUseUpEachOthersTries() {
    KernelInode third = Nodes.file(4);
    for (KernelInode node : List.of(fresh, third, fresh)) {
      retries.request(HIDDEN, old);
      retries.lookedUp(HIDDEN, node);
    }

    assertThat(Stream.of(third, fresh, fresh, fresh).map(node -> retries.takeForOpen(HIDDEN, node)))
        .containsExactly(true, true, true, false);
  }
}
