package dev.larder.server.session;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.time.Clock;
import dev.larder.server.support.ServerLimits;
import dev.larder.server.support.StateDir;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class SessionRegistryTest {
  @Test
  void theNextServerWaitsForAMountUntilItIsBack(@TempDir Path directory) {
    try (StateDir state = new StateDir(directory, false)) {
      try (SessionRegistry first = new SessionRegistry(state, false, Clock.SYSTEM)) {
        assertThat(first.join(7)).isFalse();
      }
      try (SessionRegistry second = new SessionRegistry(state, false, Clock.SYSTEM)) {
        assertThat(second.isAwaiting()).isTrue();
        assertThat(second.join(7)).isTrue();
        second.release(7);
        assertThat(second.isAwaiting()).isFalse();
      }
    }
  }

  @Test
  void aMountThatOthersNoLongerWaitForCannotReclaim(@TempDir Path directory) throws IOException {
    try (StateDir state = new StateDir(directory, false)) {
      // Session 7 of a dead server 1, whose term is 0 ms.
      Files.createFile(state.directory("sessions").resolve("7-1-0"));
      try (SessionRegistry registry = new SessionRegistry(state, false, Clock.SYSTEM)) {
        assertThat(registry.isAwaiting()).isFalse();
        assertThat(registry.join(7)).isFalse();
      }
    }
  }

  @Test
  void whileMountsKeepReturningTheRestAreAwaited(@TempDir Path directory) {
    AtomicLong now = new AtomicLong();
    try (StateDir state = new StateDir(directory, false)) {
      try (SessionRegistry first = new SessionRegistry(state, false, now::get)) {
        LongStream.rangeClosed(1, 30).forEach(first::join);
      }
      try (SessionRegistry second = new SessionRegistry(state, false, now::get)) {
        for (long session = 1; session < 30; session++) {
          now.addAndGet(ServerLimits.LEASE_MILLIS / 10);
          assertThat(second.join(session)).isTrue();
          second.release(session);
        }
        now.addAndGet(ServerLimits.LEASE_MILLIS / 5);
        assertThat(second.isAwaiting()).isFalse();
      }
    }
  }

  @Test
  void aLongRecoveryUsesNoneOfTheTermAndOldLeasesHoldBatchesBack(@TempDir Path directory) {
    AtomicLong now = new AtomicLong();
    try (StateDir state = new StateDir(directory, false)) {
      try (SessionRegistry first = new SessionRegistry(state, false, now::get)) {
        LongStream.of(1, 2).forEach(first::join);
        first.markWriteBack(2);
      }
      try (SessionRegistry second = new SessionRegistry(state, false, now::get)) {
        now.addAndGet(5L * ServerLimits.LEASE_MILLIS);
        second.startWaiting();
        assertThat(second.join(2)).isTrue();
        assertThat(second.hasLeasesAgainst(2)).as("a writer that had delegations").isFalse();
        assertThat(second.hasLeasesAgainst(3)).isTrue();
        assertThat(second.join(1)).isTrue();
        assertThat(second.hasLeasesAgainst(3)).isFalse();
      }
    }
  }
}
