package dev.larder.server.failover;

import static java.util.Objects.requireNonNull;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.sys.FormatFile;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class ActiveLockTest {
  @TempDir Path state;

  @Test
  void oneServerHasItAndTheNextWaitsOutTheLongestOfThoseBefore() {
    try (ActiveLock first = take(9000)) {
      assertThat(first.waitMillis()).isZero();
      assertThat(first.whyLost()).isEmpty();
      assertThat(ActiveLock.tryTake(state, 9000)).isNull();
    }
    take(1000).close();
    try (ActiveLock third = take(1000)) {
      assertThat(third.epoch()).isEqualTo(3);
      assertThat(third.waitMillis()).isEqualTo(9000);
      third.markStopped();
    }
    try (ActiveLock fourth = take(1000)) {
      assertThat(fourth.waitMillis()).isZero();
    }
  }

  @Test
  void aHolderNoticesThatTheLockWasDroppedOrTaken() {
    ActiveLock first = take(1000);
    first.close();
    assertThat(first.whyLost().orElseThrow()).contains("dropped");
    try (ActiveLock second = take(1000)) {
      assertThat(first.whyLost().orElseThrow()).contains("taken over");
      first.markStopped();
      assertThat(second.whyLost()).isEmpty();
    }
  }

  @Test
  void aClaimThatIsMissingOrDamagedProvesNoStop() throws IOException {
    Files.writeString(state.resolve(FormatFile.NAME), "larder-state 1 1\n");
    try (ActiveLock first = take(1000)) {
      assertThat(first.waitMillis()).isEqualTo(1000);
      first.markStopped();
    }
    Files.writeString(state.resolve("active"), "damaged");
    try (ActiveLock second = take(1000)) {
      assertThat(second.waitMillis()).isEqualTo(1000);
    }
  }

  private ActiveLock take(long lingerMillis) {
    return requireNonNull(ActiveLock.tryTake(state, lingerMillis));
  }
}
