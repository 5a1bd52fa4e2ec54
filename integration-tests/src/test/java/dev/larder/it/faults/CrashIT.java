package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Site.Kept;
import dev.larder.it.harness.Job;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import java.nio.file.Files;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** {@code kill -9} of the server or a mount, under programs that have files open. */
class CrashIT {
  private static final int MIB = 1 << 20;

  /** Longer than a restart takes, so that locks and leases outlive one. */
  private static final Duration LEASE = Duration.ofSeconds(5);

  @RegisterExtension static final Rig RIG = new Rig();

  private static Site site;
  private final Program program = site.program();

  @BeforeAll
  static void start() {
    site = Site.of(RIG, RIG.serve("server", Launch.DEFAULT.andLease(LEASE)), Launch.DEFAULT);
  }

  @AfterEach
  void nothingIsLeftBehind() {
    site.link().roundTrip(Duration.ZERO).heal();
    program.close();
    Litter.awaitNone(site.server());
  }

  @Test
  void openFilesAndLocksOutliveAServerRestart() {
    program.run(
        """
        (A / "locked").write_bytes(b"old")
        locked = os.open(A / "locked", O_RDWR)
        fcntl.flock(locked, fcntl.LOCK_EX)
        fcntl.lockf(locked, fcntl.LOCK_EX, 1, 1)
        os.write(locked, b"new")
        staged = os.open(A / "staged", O_WRONLY | O_CREAT)
        os.write(staged, noise(5 * MIB))
        """);
    site.server().kill();
    site.server().start();
    program.run(
        """
        rival = os.open(B / "locked", O_RDWR)
        fails("EAGAIN", fcntl.flock, rival, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fails("EAGAIN", fcntl.lockf, rival, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, 1)
        os.write(staged, b"end")
        os.close(staged)
        os.close(locked)
        fcntl.flock(rival, fcntl.LOCK_EX)
        same(contents(rival), b"new")
        everywhere("staged", noise(5 * MIB) + b"end")
        """);
  }

  @Test
  void aDownloadResumesAfterAServerRestart() {
    program.run("(B / 'download').write_bytes(noise(48 * MIB, 48))");
    site.link().roundTrip(Duration.ofMillis(100));
    long before = site.link().bytesToClient();
    program.begin("data = (A / 'download').read_bytes()");
    site.awaitTraffic(24 * MIB);
    site.link().silence();
    site.server().kill();
    site.link().cut();
    site.link().roundTrip(Duration.ZERO).heal();
    site.server().start();
    assertThat(program.end()).isEqualTo("ok");
    program.run("same(data, noise(48 * MIB, 48))");
    assertThat(site.link().bytesToClient() - before).isLessThan(64 * MIB);
  }

  @Test
  void anUploadResumesAfterACutLink() {
    site.link().roundTrip(Duration.ofMillis(100));
    long before = site.link().bytesToServer();
    program.begin("(A / 'upload').write_bytes(noise(96 * MIB, 96))");
    site.awaitTraffic(72 * MIB);
    site.link().roundTrip(Duration.ZERO).cut();
    assertThat(program.end()).isEqualTo("ok");
    program.run("same((E / 'upload').read_bytes(), noise(96 * MIB, 96))");
    assertThat(site.link().bytesToServer() - before).isLessThan(144 * MIB);
  }

  @Test
  void aMutationWhoseReplyIsLostAppliesOnce() throws Exception {
    program.run("(A / 'once').write_bytes(b'1'); os.listdir(B)");
    loseReply("os.mkdir(A / 'made')", "made", 0);
    loseReply("os.rename(A / 'once', A / 'moved')", "moved", 0);
    loseReply("with open(A / 'moved', 'ab') as file: file.write(b'2')", "moved", 2);
    program.run("everywhere('moved', b'12')");
  }

  @Test
  void aRestartedServerHonoursItsLeases() {
    program.run("(A / 'leased').write_bytes(b'old'); everywhere('leased', b'old')");
    site.link().refuse();
    site.server().kill();
    site.server().start();
    // Mount A cannot be told, so the write must outlast its lease, after which A asks first.
    program.run("(B / 'leased').write_bytes(b'new')");
    site.link().roundTrip(Duration.ofMillis(200)).heal();
    Site.soon().until(() -> site.a().status().connected());
    program.run("everywhere('leased', b'new')");
  }

  @Test
  @Tag("long")
  void aRestartedServerDoesNotStallWritersOnceItsMountsAreBack() {
    try (Rig own = new Rig()) {
      // A write that waited for this term would outlast the test.
      Launch launch = Launch.DEFAULT.andLease(Duration.ofMinutes(10));
      Site patient = Site.of(own, own.serve("server", launch), Launch.DEFAULT);
      Program writer = patient.program();
      writer.run("(A / 'f').write_bytes(b'old'); everywhere('f', b'old')");
      patient.link().refuse();
      patient.server().kill();
      patient.server().start();
      writer.begin("(B / 'f').write_bytes(b'new')");
      Site.soon().during(Duration.ofSeconds(1)).until(() -> !writer.hasEnded());
      patient.link().heal();
      assertThat(writer.end()).isEqualTo("ok");
      writer.run("everywhere('f', b'new')");
    }
  }

  @Test
  void aRestartedMountFinishesItsPublishesAndKeepsWhatWasNotClosed() {
    program.run(
        """
        for name in ("closing", "unclosed"):
            (A / name).write_bytes(b"old content")
        unclosed = os.open(A / "unclosed", O_WRONLY)
        os.write(unclosed, b"new")
        closing = os.open(A / "closing", O_WRONLY)
        os.write(closing, b"new")
        """);
    site.link().refuse();
    program.begin("os.close(closing)");
    Site.soon().until(() -> site.a().hasNotedAPublish());
    assertThat(program.hasEnded()).isFalse();
    site.a().kill();
    assertThat(program.end()).isNotEqualTo("ok");
    assertThat(site.a().isMounted()).as("the dead mount point is there").isTrue();
    site.link().heal();
    site.a().start();
    program.run(
        """
        eventually((E / "closing").read_bytes, b"new content", 30)
        everywhere("closing", b"new content")
        everywhere("unclosed", b"old content")
        """);
    List<Kept> kept = site.kept("unclosed");
    assertThat(kept).extracting(Kept::kind).containsExactly("unpublished");
    site.restore(kept.get(0));
    program.run("same((L / 'restored').read_bytes(), b'new content')");
  }

  @Test
  void aMountThatIsKilledWhileItWaitsForTheKernelEnds() {
    program.run("(A / 'busy').mkdir(); (A / 'busy/old').touch(); (B / 'busy/old').stat()");
    site.link().holdRequests();
    // This call holds the directory's lock, which the notice of the unlink needs.
    program.begin("os.mkdir(A / 'busy/new')");
    Site.soon().during(Duration.ofMillis(500)).until(() -> !program.hasEnded());
    Job other = site.shell().start("rm \"$B/busy/old\"");
    String blocked =
        "grep -qs '(larder-notifier) D' /proc/%d/task/*/stat".formatted(site.a().pid());
    Site.soon().until(() -> site.shell().run(blocked).exitCode() == 0);
    site.a().kill();
    site.link().heal();

    assertThat(site.a().isAlive()).isFalse();
    assertThat(program.end()).isNotEqualTo("ok");
    site.a().start();
    other.await(Duration.ofSeconds(60)).ok();
  }

  @Test
  void aStageThatIsGivenUpWhileTheLinkIsDownIsDeleted() {
    program.run(
        """
        scrap = os.open(A / "scrap", O_WRONLY | O_CREAT)
        os.write(scrap, noise(2 * MIB))
        os.unlink(A / "scrap")
        """);
    Site.soon()
        .until(() -> !Litter.filesUnder(site.server().stateDir().resolve("staging")).isEmpty());
    site.link().silence();
    program.run("os.close(scrap); time.sleep(0.2)");
    site.link().cut();
    site.link().heal();

    Litter.awaitNone(site.server());
  }

  /** Lets the request through, and cuts the link while the reply is on its way. */
  private void loseReply(String change, String name, long size) throws Exception {
    site.link().roundTrip(Duration.ofMillis(400));
    program.begin(change);
    var path = site.server().export().resolve(name);
    Site.soon().until(() -> Files.exists(path) && Files.size(path) >= size);
    site.link().roundTrip(Duration.ZERO).cut();
    assertThat(program.end()).as(change).isEqualTo("ok");
  }
}
