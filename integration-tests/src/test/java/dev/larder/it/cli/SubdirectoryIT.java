package dev.larder.it.cli;

import static dev.larder.it.cli.Refusals.assertRefused;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/**
 * Parts of an export. {@code whole} mounts it all, {@code part} mounts {@code top/sub} with
 * write-back, and {@code guest} has a key that is confined to that directory.
 */
class SubdirectoryIT {
  @RegisterExtension static final Rig RIG = new Rig();

  private static Server server;
  private static Relay relay;
  private static Mount part;
  private static Mount guest;
  private static Shell shell;

  @BeforeAll
  static void mount() {
    server = RIG.serve("server", Launch.DEFAULT.andLease(Duration.ofSeconds(6)));
    shell = RIG.shell();
    relay = RIG.relay(server.port());
    RIG.mount("whole", server, "--write-back");
    // The directory need only be in the other mount's journal.
    shell.ok("mkdir -p whole/top/sub whole/other; ln -s top whole/link");
    part =
        RIG.mount(
            "part", relay.address() + "/top/sub", server.keyFile(), Launch.with("--write-back"));
    shell.ok("larder key add guest --path top/sub > guest.key");
    guest =
        RIG.mount("guest", server.address(), RIG.scratch().resolve("guest.key"), Launch.DEFAULT);
  }

  @Test
  void allThreeAgree() {
    String seen =
        shell.ok(
            """
            mkdir part/agree; echo one > part/agree/f; cat whole/top/sub/agree/f guest/agree/f
            echo two > guest/agree/f; cat whole/top/sub/agree/f part/agree/f
            echo in > whole/other/g; mv whole/other/g whole/top/sub/agree; cat part/agree/g guest/agree/g
            mv whole/top/sub/agree/f whole/other; ls part/agree; ls guest/agree
            chmod 751 part; stat -c %a whole/top/sub guest
            exec 3< guest/agree/g; flock 3; flock --nonblock whole/top/sub/agree/g true || echo busy
            """);
    assertThat(seen.lines())
        .containsExactly("one", "one", "two", "two", "in", "in", "g", "g", "751", "751", "busy");
    assertThat(shell.ok("findmnt -no SOURCE \"$PWD/part\""))
        .isEqualTo(relay.address() + "/top/sub");
  }

  @Test
  void aMountFollowsItsDirectoryAndAKeyStaysWithItsPath() {
    shell.ok(
        "exec 3> part/followed; echo before >&3; mv whole/top whole/moved; mkdir -p whole/top/sub; sync whole/top; echo after >&3");
    try {
      relay.cut();
      assertThat(shell.ok("echo later >> part/followed; cat whole/moved/sub/followed"))
          .isEqualTo("before\nafter\nlater");
      assertThat(shell.run("echo x > guest/astray").exitCode()).isNotZero();
      assertThat(server.export().resolve("top/sub")).isEmptyDirectory();
      assertThat(server.export().resolve("moved/sub/astray")).doesNotExist();
    } finally {
      shell.ok("rm -r whole/top; mv whole/moved whole/top; sync whole/top");
    }
    assertThat(shell.ok("cat guest/followed")).endsWith("later");
  }

  @Test
  void aCloseFollowsItsFileOutOfTheDirectoryOnlyAsFarAsTheKeyReaches() {
    shell.ok(
        """
        echo old > part/owners; echo old > guest/guests; sync part/owners
        exec 3> part/owners 4> guest/guests; echo new >&3; echo new >&4
        mv whole/top/sub/{owners,guests} whole/other; sync whole/other
        """);
    assertThat(shell.ok("cat whole/other/owners whole/other/guests")).isEqualTo("new\nold");
    assertThat(shell.ok("larder recover guest --json")).contains("\"guests\"");
  }

  @Test
  void aJournalIsReplayedBelowItsOwnDirectoryAndNowhereElse() {
    shell.ok(
        "mkdir -p part/late/gone; echo old > part/late/both; echo old > part/late/gone/f; sync part/late/both");
    relay.silence();
    shell.ok("echo ours > part/late/both; echo ours > part/late/gone/f");
    part.kill();
    relay.cut();
    relay.heal();
    shell.ok(
        "fusermount -uz part; echo theirs > server-export/top/sub/late/both; rm -r server-export/top/sub/late/gone");

    for (String other : List.of("", "/top")) {
      assertRefused(
          shell.larder(
              "mount",
              server.address() + other,
              "part",
              "--key-file",
              "server.key",
              "--cache-dir",
              "part-cache"),
          2,
          "unsent work");
    }
    part.start();
    assertThat(shell.ok("cd server-export/top/sub/late; cat both both.conflict-* gone/f"))
        .isEqualTo("theirs\nours\nours");
    assertThat(shell.ok("ls server-export server-export/top")).doesNotContain("late");
    assertThat(part.log()).contains("now late/both.conflict-");
  }

  @Test
  void workForADeletedDirectoryIsKeptOutOfItsSuccessor() {
    shell.ok("mkdir -p server-export/doomed");
    Relay link = RIG.relay(server.port());
    Mount doomed =
        RIG.mount(
            "doomed", link.address() + "/doomed", server.keyFile(), Launch.with("--write-back"));
    shell.ok("echo first > doomed/first; sync doomed/first");
    link.silence();
    shell.ok("echo unsent > doomed/file; rm -r server-export/doomed; mkdir server-export/doomed");
    link.heal();

    assertThat(shell.larder("sync", "doomed").exitCode()).isNotZero();
    assertThat(server.export().resolve("doomed")).isEmptyDirectory();
    assertThat(shell.ok("larder recover doomed")).contains("file");
    doomed.kill();
    assertRefused(
        shell.larder(
            "mount",
            server.address() + "/doomed",
            "doomed",
            "--key-file",
            "server.key",
            "--cache-dir",
            "doomed-cache"),
        2,
        "unsent work");
  }

  @Test
  @Tag("long")
  void whatCannotBeMountedIsRefused() {
    assertRefused(mount("/nowhere", "server.key"), 2, "/nowhere does not exist");
    assertRefused(mount("/link/sub", "server.key"), 2, "symbolic link");
    assertRefused(mount("/top", "guest.key"), 2, "confined to /top/sub");
    assertRefused(shell.larder("key", "add", "lost", "--path", "top/sbu"), 2, "not a directory");
    assertThat(shell.ok("larder key list"))
        .containsPattern("guest +read-write .* /top/sub")
        .doesNotContain("lost");
    assertThat(guest.isAlive()).isTrue();
  }

  private static Result mount(String directory, String key) {
    return shell.larder(
        "mount", server.address() + directory, RIG.dir("refused").toString(), "--key-file", key);
  }
}
