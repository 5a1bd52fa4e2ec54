package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Site.Kept;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Mount A loses its link. */
class BadLinkIT {
  private static final Launch IMPATIENT = Launch.with("--timeout", "3");

  /** A call that waited for this would outlast the test. */
  private static final Launch PATIENT = Launch.with("--timeout", "10m");

  @RegisterExtension static final Rig RIG = new Rig();

  private static Site site;
  private final Program program = site.program();

  @BeforeAll
  static void start() {
    site = Site.of(RIG, RIG.serve("server", Site.SERVER), IMPATIENT);
  }

  @AfterEach
  void heal() {
    site.link().roundTrip(Duration.ZERO).heal();
    program.close();
  }

  @Test
  void aCallFailsAfterTheTimeoutLaterOnesAtOnceAndTheMountHeals() {
    mountWith(IMPATIENT);
    site.link().silence();
    program.run(
        """
        start = time.monotonic()
        fails("EHOSTDOWN", os.mkdir, A / "first")
        assert time.monotonic() - start > 1.5
        # At the timeout each, these would outlast the test.
        for _ in range(200):
            fails("EHOSTDOWN", os.mkdir, A / "later")
        """);
    assertThat(site.a().status().connected()).isFalse();
    site.link().heal();
    program.run(
        """
        eventually(lambda: outcome(os.utime, A), "ok", 30)
        os.mkdir(A / "healed")
        assert (E / "healed").is_dir() and not (E / "later").exists()
        """);
  }

  @Test
  @Tag("long")
  void ctrlCAndUnmountingWorkWhileACallWaits() {
    mountWith(PATIENT);
    program.run("(B / 'unfetched').write_bytes(noise(MIB))");
    site.link().silence();
    for (String call : List.of("os.mkdir(A / 'waits')", "(A / 'unfetched').read_bytes()")) {
      program.begin(call);
      Site.soon().during(Duration.ofMillis(200)).until(() -> !program.hasEnded());
      program.interrupt();
      assertThat(program.end()).as(call).isEqualTo("interrupted");
    }
    site.shell().ok("larder unmount \"$A\"");
    assertThat(site.a().isMounted()).isFalse();
    assertThat(site.a().awaitExit()).isZero();
  }

  @Test
  void cachedFilesStayReadableUnlessTheMountIsToldToFail() {
    mountWith(IMPATIENT);
    String cachedIsReadable =
        """
        same(names(A / "shelf"), ["cached", "remote"])
        same((A / "shelf/cached").read_bytes(), noise(MIB))
        fails("EHOSTDOWN", (A / "shelf/remote").read_bytes)
        """;
    program.run(
        """
        (B / "shelf").mkdir()
        (B / "shelf/cached").write_bytes(noise(MIB))
        (B / "shelf/remote").write_bytes(noise(8 * MIB, 1))
        names(A / "shelf"), (A / "shelf/cached").read_bytes()
        """);
    goOffline();
    program.run(cachedIsReadable);

    site.a().unmount();
    site.a().start(IMPATIENT.andFlags("--offline"));
    program.run(cachedIsReadable);

    site.link().heal();
    mountWith(IMPATIENT.andFlags("--when-offline", "fail"));
    program.run("names(A / 'shelf'), (A / 'shelf/cached').read_bytes()");
    goOffline();
    program.fails("EHOSTDOWN", "(A / 'shelf/cached').read_bytes()");
    program.fails("EHOSTDOWN", "names(A / 'shelf')");
  }

  @Test
  void aCloseThatCannotPublishFailsAndItsDataIsKeptAcrossRestarts() {
    mountWith(IMPATIENT);
    program.run(
        """
        (A / "report").write_bytes(noise(MIB))
        report, scrap = os.open(A / "report", O_WRONLY), os.open(A / "scrap", O_WRONLY | O_CREAT)
        os.write(report, b"edited")
        os.write(scrap, b"scrap")
        """);
    site.link().refuse();
    program.fails("EHOSTDOWN", "os.close(report)");
    program.fails("EHOSTDOWN", "os.close(scrap)");
    Result unmount = site.shell().run("larder unmount \"$A\" 2>&1");
    assertThat(unmount.ok()).contains("2 unpublished files", "larder recover");
    site.a().awaitExit();
    site.link().heal();
    site.a().start();
    site.a().kill();
    site.a().start();

    program.run("everywhere('report', noise(MIB))");
    List<Kept> report = site.kept("report");
    assertThat(report).extracting(Kept::kind).containsExactly("unpublished");
    assertThat(site.restore(report.get(0))).doesNotContain("check it");
    program.run("same((L / 'restored').read_bytes(), b'edited' + noise(MIB)[6:])");
    site.shell()
        .with("ID", site.kept("scrap").get(0).id())
        .ok("larder recover \"$A\" --discard \"$ID\"");
    assertThat(site.a().status().number("kept")).isZero();
  }

  @Test
  void restoringPartOfAFileSaysWhereTheRestCameFrom() {
    mountWith(IMPATIENT);
    program.run(
        """
        (B / "partial").write_bytes(noise(MIB))
        partial = os.open(A / "partial", O_WRONLY)
        os.write(partial, b"edited")
        """);
    site.link().refuse();
    program.fails("EHOSTDOWN", "os.close(partial)");
    site.link().heal();
    mountWith(IMPATIENT);

    assertThat(site.restore(site.kept("partial").get(0))).contains("check it", "the server's file");
    program.run("same((L / 'restored').read_bytes(), b'edited' + noise(MIB)[6:])");
  }

  @Test
  void unmountWaitsForAPublishUnderWay() {
    mountWith(PATIENT);
    program.run("slow = os.open(A / 'slow', O_WRONLY | O_CREAT); os.write(slow, b'last words')");
    site.link().silence();
    // A program lets go of the mount only some time after its close has been answered.
    program.begin("root = os.open(A, os.O_PATH); os.close(slow); time.sleep(1); os.close(root)");
    Site.soon().until(() -> site.a().status().number("transfers.uploads") == 1);
    var unmount = site.shell().start("larder unmount \"$A\"");
    unmount.awaitLine("Waiting for 1 file", Duration.ofSeconds(60));
    Site.soon().during(Duration.ofSeconds(1)).until(unmount::isAlive);
    site.link().heal();
    unmount.await(Duration.ofSeconds(60)).ok();
    assertThat(site.server().export().resolve("slow")).hasContent("last words");
    assertThat(program.end()).isEqualTo("ok");
    site.a().awaitExit();
  }

  @Test
  void aSilentMountDelaysWritersOnceAndServesNothingStaleWhenItReturns() {
    mountWith(PATIENT);
    cacheOnA();
    site.link().silence();
    replaceOnB();
    site.link().heal();
    Site.soon().until(() -> site.a().status().connected());
    program.run("for name in files: same((A / name).read_bytes(), b'newer')");
  }

  @Test
  void aMountThatWakesUpServesNothingStale() {
    mountWith(PATIENT);
    cacheOnA();
    site.a().pause();
    try {
      replaceOnB();
      // The server's notices are slow to arrive, so the mount must notice the lapse by itself.
      site.link().roundTrip(Duration.ofMillis(100)).cut();
      program.begin("seen = {(A / name).read_bytes() for name in files}");
    } finally {
      site.a().resume();
    }
    assertThat(program.end()).isEqualTo("ok");
    program.run("same(seen, {b'newer'})");
  }

  private void cacheOnA() {
    program.run(
        """
        files = [f"leased{number}" for number in range(8)]
        for name in files:
            (B / name).write_bytes(b"old")
            same((A / name).read_bytes(), b"old")
        """);
  }

  /** At a lease term each, these writes would outlast the test. */
  private void replaceOnB() {
    program.run("for name in files * 10: (B / name).write_bytes(b'newer')");
  }

  private void goOffline() {
    site.link().refuse();
    program.fails("EHOSTDOWN", "os.mkdir(A / 'unreachable')");
    program.run("time.sleep(%d / 1000)".formatted(Site.LEASE.toMillis()));
  }

  private void mountWith(Launch launch) {
    if (site.a().isAlive() && !site.a().launch().equals(launch)) {
      site.a().unmount();
    }
    if (!site.a().isAlive()) {
      site.a().start(launch);
    }
    program.run("eventually(lambda: outcome(os.utime, A), 'ok', 30)");
  }
}
