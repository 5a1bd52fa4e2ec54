package dev.larder.server.session;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Frame;
import dev.larder.protocol.wire.Message;
import dev.larder.protocol.wire.Notice;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.support.Closer;
import dev.larder.server.support.ManualClock;
import dev.larder.server.support.ServerLimits;
import dev.larder.server.support.StateDir;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.List;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class SessionsTest {
  private static final long TERM = ServerLimits.LEASE_MILLIS;
  private static final long DIRECTORY = 9;
  private static final Notice UPDATE = new Notice.Update(Facts.NONE, List.of());
  private static final Notice RECALL = new Notice.Recall(1, DIRECTORY);

  private final ManualClock clock = new ManualClock();
  private final Closer opened = new Closer();
  private StateDir state;
  private SessionRegistry registry;
  private Sessions sessions;
  private FakeMount mount;

  @BeforeEach
  void start(@TempDir Path directory) {
    state = opened.add(new StateDir(directory, false));
    startServer();
  }

  @AfterEach
  void stop() {
    opened.close();
  }

  @Test
  void aSilentMountLapsesAfterOneTermAndALateHeartbeatDoesNotSaveIt() {
    Session.Pending notice = mount.session().notify(UPDATE);
    clock.advance(TERM);
    sessions.expelLapsed();
    assertThat(notice.isAnswered()).isFalse();

    clock.advance(1);
    assertThat(mount.renew()).isFalse();
    sessions.await(List.of(notice));
    assertThat(mount.session().mayReturn()).isTrue();
    assertThat(mount.isClosed()).isTrue();
  }

  @Test
  void aSessionStaysNewUntilItsGreetingHasArrived() {
    assertThat(new FakeMount(sessions, 1, 2, 0).standing()).isEqualTo(Reply.Standing.NEW);
  }

  @Test
  void aMountThatReconnectsInTimeResumesAndLaterStartsAnew() {
    assertThat(mount.renew()).isTrue();
    assertThat(new FakeMount(sessions, 1, 2, 0).standing()).isEqualTo(Reply.Standing.RESUMED);
    assertThat(mount.isClosed()).isTrue();
    assertThatThrownBy(() -> new FakeMount(sessions, 1, 2, 0)).hasMessageContaining("older link");
    clock.advance(TERM + 1);
    assertThat(new FakeMount(sessions, 1, 3, 0).standing()).isEqualTo(Reply.Standing.NEW);
  }

  @Test
  void aNoticeJustBeforeTheLeaseEndsStillGetsAWholeTerm() {
    clock.advance(TERM - 1);
    mount.session().notify(UPDATE);
    assertThat(mount.renew()).isTrue();
    assertThat(staysFor(TERM, () -> {})).isTrue();
  }

  @Test
  void aMountThatWorksThroughARecallIsNeverExpelled() {
    mount.session().notify(RECALL);
    assertThat(staysFor(2L * ServerLimits.NOTICE_MILLIS, () -> serve(make(DIRECTORY, true))))
        .isTrue();
  }

  @Test
  void aMountThatWorksThroughABacklogOfNoticesIsNeverExpelled() {
    IntStream.range(0, 50).forEach(unused -> mount.session().notify(UPDATE));
    Iterator<Frame> backlog = mount.notices().iterator();
    assertThat(staysFor(20 * TERM, () -> mount.session().acknowledge(backlog.next().id())))
        .isTrue();
  }

  @Test
  void theTimeThatTheServerTakesForARecalledFileIsNotTheMounts() {
    mount.session().notify(RECALL);
    try (Held slow = sessions.serving(mount.session(), make(DIRECTORY, true))) {
      assertThat(staysFor(20 * TERM, () -> {})).isTrue();
    }
  }

  @Test
  void anUploadThatMayBeARecalledFilesCountsForABoundedTime() {
    mount.session().notify(RECALL);
    Runnable upload = () -> serve(new Request.Stage(1, List.of(), true, false));
    assertThat(staysFor(ServerLimits.NOTICE_MILLIS, upload)).isTrue();
    assertThat(staysFor(2 * TERM, upload)).isFalse();
  }

  @Test
  void aStuckMountLosesItsSessionWhateverElseItDoes() {
    Session.Pending stuck = mount.session().notify(RECALL);
    Runnable busy =
        () -> {
          serve(make(DIRECTORY + 1, false));
          mount.session().notify(UPDATE);
          mount.session().acknowledge(mount.notices().get(mount.notices().size() - 1).id());
        };
    assertThat(staysFor(5 * TERM / 2, busy)).isFalse();
    assertThat(stuck.isAnswered()).isTrue();
  }

  @Test
  void aStuckMountKeepsItsSessionForAsLongAsItMayTrustItsLease() {
    Session.Pending stuck = mount.session().notify(UPDATE);
    clock.advance(TERM);
    assertThat(mount.renew()).isTrue();
    clock.advance(TERM);
    assertThat(mount.renew()).isFalse();
    assertThatThrownBy(() -> new FakeMount(sessions, 1, 2, 0))
        .hasMessageContaining("did not answer");
    sessions.expelLapsed();
    assertThat(stuck.isAnswered()).isFalse();
    clock.advance(1);
    sessions.expelLapsed();
    assertThat(stuck.isAnswered()).isTrue();
  }

  @Test
  void readyAnswersOnlyTheNoticesOfEarlierLinks() {
    Session.Pending earlier = mount.session().notify(UPDATE);
    Session.Pending later = new FakeMount(sessions, 1, 2, 0).session().notify(UPDATE);
    sessions.ready(mount.session());
    assertThat(List.of(earlier.isAnswered(), later.isAnswered())).containsExactly(true, false);
  }

  @Test
  void aRestartedServerWaitsForAsLongAsAMountIsReclaiming() {
    registry.close();
    startServer();
    assertThat(mount.standing()).isEqualTo(Reply.Standing.RECLAIM);
    assertThat(staysFor(5 * TERM, () -> serve(make(DIRECTORY, true)))).isTrue();
    assertThat(registry.isExpected(1)).isTrue();
    assertThat(staysFor(2 * TERM, () -> {})).isTrue();
    assertThat(registry.isAwaiting()).isFalse();
  }

  @Test
  void aSuccessorEndsItsPredecessorAndOneFailureStopsNoRelease() {
    List<Long> released = new ArrayList<>();
    sessions.whenEnded(
        session -> {
          throw new StackOverflowError();
        });
    sessions.whenEnded(session -> released.add(session.id()));
    sessions.whenGone(released::add);
    FakeMount successor = new FakeMount(sessions, 2, 1, 1);
    assertThat(released).containsExactly(1L, 1L);
    assertThat(mount.session().mayReturn()).isFalse();
    assertThat(sessions.all()).containsExactly(successor.session());
  }

  @Test
  void aMountThatCannotBeAdmittedIsNotCountedAsLiving() {
    Disk.delete(state.file("session-keys"));
    assertThatThrownBy(() -> new FakeMount(sessions, 2)).isInstanceOf(FsException.class);
    assertThat(registry.sessions()).containsExactly(1L);
  }

  private void startServer() {
    registry = opened.add(new SessionRegistry(state, false, clock));
    sessions = new Sessions(state, registry, clock);
    mount = new FakeMount(sessions, 1);
  }

  /** Twice a term, the mount renews and takes this step. Returns whether it keeps its session. */
  private boolean staysFor(long millis, Runnable step) {
    for (long passed = 0; passed < millis; passed += TERM / 2) {
      clock.advance(TERM / 2);
      mount.renew();
      step.run();
      sessions.expelLapsed();
    }
    return !mount.session().hasEnded();
  }

  private void serve(Message request) {
    sessions.serving(mount.session(), request).close();
  }

  private static Request.Make make(long directory, boolean reclaim) {
    return new Request.Make(
        new Request.Op(1, 1),
        new Ref(directory, RemotePath.ROOT),
        Name.of("f"),
        Mode.FILE,
        0,
        new byte[0],
        AttrChange.NONE,
        false,
        reclaim);
  }
}
