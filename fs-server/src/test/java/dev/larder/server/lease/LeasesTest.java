package dev.larder.server.lease;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import dev.larder.protocol.Facts;
import dev.larder.protocol.Held;
import dev.larder.protocol.Name;
import dev.larder.protocol.wire.Notice;
import dev.larder.server.export.Item;
import dev.larder.server.session.FakeMount;
import dev.larder.server.support.ServerLimits;
import java.io.IOException;
import java.nio.file.Files;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** Leases, delegations and announcements, between two mounts. */
class LeasesTest extends LeasedRoot {
  private FakeMount b;

  @BeforeEach
  void addMount() {
    b = new FakeMount(sessions, 2);
  }

  @Test
  void aChangeWaitsForEveryOtherHolderAndHasALaterSequence() {
    long earlier = observer.describe(a.session(), root).sequence();
    CompletableFuture<Facts> change =
        CompletableFuture.supplyAsync(() -> announcer.run(b.session(), newName(), () -> {}));
    awaitNotices(change, 1);
    assertThat(((Notice.Update) a.notices().get(0).message()).facts().sequence())
        .isGreaterThan(earlier);
    a.acknowledgeAll();
    assertThat(change.join().entries()).extracting(Facts.Entry::leased).containsExactly(false);
    assertThat(b.notices()).isEmpty();
  }

  @Test
  void aChangeThatEndsInAnErrorIsAnnouncedToo() {
    Runnable failing =
        () -> {
          throw new StackOverflowError();
        };
    CompletableFuture<Facts> change =
        CompletableFuture.supplyAsync(() -> announcer.run(b.session(), newName(), failing));
    awaitNotices(change, 1);
    a.acknowledgeAll();
    assertThatThrownBy(change::join).hasCauseInstanceOf(StackOverflowError.class);
  }

  @Test
  void aLapseEndsTheWaitAndTheLeases() {
    assertThat(delegations.grant(a.session(), root.id())).isTrue();
    CompletableFuture<Boolean> entering = enter(b);
    awaitNotices(entering, 1);
    store.clock.advance(ServerLimits.LEASE_MILLIS + 1);
    entering.join();
    await().untilAsserted(() -> assertThat(leases.holders(root.id())).containsExactly(b.session()));
  }

  @Test
  void onlyTheSoleHolderGetsADelegation() {
    assertThat(delegations.grant(b.session(), root.id())).isFalse();
    observer.enter(b.session(), root);
    assertThat(delegations.grant(a.session(), root.id())).isFalse();
  }

  @Test
  void aDelegationIsRecalledEvenAfterItsLeaseHasEnded() {
    assertThat(delegations.grant(a.session(), root.id())).isTrue();
    announcer.begin().endLeases(root.id());
    CompletableFuture<Boolean> entering = enter(b);
    awaitNotices(entering, 2);
    assertThat(a.notices().get(1).message()).isInstanceOf(Notice.Recall.class);
    a.acknowledgeAll();
    assertThat(entering.join()).isTrue();
  }

  @Test
  void noDelegationIsGivenWhileAMountWithoutALeaseChangesTheDirectory() {
    try (Held changing = observer.enterToChange(b.session(), root)) {
      announcer.begin().endLeases(root.id());
      observer.enter(a.session(), root);
      assertThat(delegations.grant(a.session(), root.id())).isFalse();
    }
    assertThat(delegations.grant(a.session(), root.id())).isTrue();
  }

  @Test
  void theOldestOfTooManyDelegationsWithoutALeaseIsRecalled() throws IOException {
    List<Long> ids = new ArrayList<>();
    for (int i = 0; i <= Delegations.WITHOUT_LEASE; i++) {
      Files.createDirectory(store.directory.resolve("d" + i));
      try (Item directory = store.export.child(root, Name.of("d" + i))) {
        observer.enter(a.session(), directory);
        delegations.grant(a.session(), directory.id());
        leases.forget(directory.id());
        delegations.leaseEnded(directory.id());
        ids.add(directory.id());
      }
    }
    delegations.prune();
    delegations.prune();
    assertThat(a.notices())
        .extracting(frame -> ((Notice.Recall) frame.message()).directory())
        .containsExactly(ids.get(0));
  }

  private Announcement newName() {
    return announcer.begin().name(root, Name.of("new"));
  }

  private CompletableFuture<Boolean> enter(FakeMount mount) {
    return CompletableFuture.supplyAsync(() -> observer.enter(mount.session(), root));
  }

  /** Mount A gets this many notices, and the request goes on waiting for it. */
  private void awaitNotices(CompletableFuture<?> request, int count) {
    await()
        .during(Duration.ofMillis(100))
        .until(() -> a.notices().size() == count && !request.isDone());
  }
}
