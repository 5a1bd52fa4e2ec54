package dev.larder.it.cli;

import static dev.larder.it.cli.Refusals.assertRefused;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import dev.larder.it.harness.Status;
import java.time.Duration;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** A running mount whose server answers, but no longer accepts it. */
class RefusedMountIT {
  /** Longer than a command may take here, so a call that waits for it fails the test. */
  private static final Launch PATIENT = Launch.with("--timeout", "1h");

  @RegisterExtension final Rig rig = new Rig();

  @Test
  @Tag("long")
  void aRevokedKeyIsNamedEverywhereAndTriedRarely() {
    Server server = rig.serve("server");
    Shell shell = rig.shell().with("SERVER", server.address()).within(Duration.ofSeconds(20));
    shell.ok("larder key add guest > guest.key");
    Mount mount = rig.mount("m", server.address(), rig.scratch().resolve("guest.key"), PATIENT);
    shell.ok("larder key revoke guest");
    long start = System.nanoTime();
    await().until(() -> mount.log().contains("revoked"));

    assertThat(shell.ok("larder status m")).contains("NOT CONNECTED", "revoked", "mount again");
    assertThat(shell.run("mkdir m/new").stderr()).contains("Permission denied");
    assertThat(shell.larder("recover", "m").stderr())
        .contains("revoked")
        .doesNotContain("unreachable");
    assertRefused(shell.larder("pin", "m"), 5, "revoked");
    Result doctor = shell.run("larder doctor $SERVER --key-file server.key");
    assertThat(doctor.stdout()).containsPattern("FAIL Mount +" + mount.dir() + ".*revoked");
    assertThat(doctor.exitCode()).isEqualTo(5);

    long seconds = TimeUnit.NANOSECONDS.toSeconds(System.nanoTime() - start);
    assertThat(server.log().lines().filter(line -> line.contains("refused 127.0.0.1")).count())
        .isBetween(1L, 3 + seconds / 2);
  }

  @Test
  void anotherExportIsNamedAndCallsFailAtOnceUntilTheRightOneIsBack() {
    Server server = rig.serve("server");
    Shell shell = rig.shell().with("SERVER", server.address()).within(Duration.ofSeconds(20));
    Mount mount = rig.mount("m", server, PATIENT);
    shell.ok("echo cached > m/f");
    server.terminate();
    Server other =
        rig.serve(
            "other",
            rig.dir("other-export"),
            rig.dir("other-state"),
            server.keyFile(),
            Launch.with("--listen", server.address()));
    await().until(() -> mount.log().contains("another export"));

    assertThat(shell.run("mkdir m/new").stderr()).contains("Host is down");
    assertThat(shell.ok("cat m/f")).isEqualTo("cached");
    Status status = mount.status();
    assertThat(status.field("problem.kind").getAsString()).isEqualTo("export");
    assertThat(status.field("problem.message").getAsString())
        .contains("another export", "mount again");
    assertThat(shell.run("larder doctor localhost:${SERVER#*:} --key-file server.key").stdout())
        .containsPattern("FAIL Mount .*another export");
    assertThat(other.export()).isEmptyDirectory();

    other.terminate();
    server.start();
    await().until(() -> shell.run("mkdir m/new").exitCode() == 0);
    assertThat(mount.status().field("problem").isJsonNull()).isTrue();
  }
}
