package dev.larder.it.cli;

import static dev.larder.it.cli.Refusals.assertRefused;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Job;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Metrics;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import dev.larder.it.harness.Status;
import java.io.IOException;
import java.nio.file.Files;
import java.time.Duration;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** How mount, status, sync and unmount deal with pending changes. */
class WriteBackCommandsIT {
  private static final Launch WRITE_BACK =
      Launch.with("--write-back", "--timeout", "4", "--metrics", "127.0.0.1:0");

  @RegisterExtension static final Rig RIG = new Rig();
  private static Server server;
  private static Shell shell;

  @BeforeAll
  static void start() {
    server = RIG.serve("server");
    shell = RIG.shell().with("SERVER", server.address()).with("KEY", server.keyFile());
  }

  @Test
  void pendingChangesShowUntilSyncSucceeds() throws IOException {
    Relay relay = RIG.relay(server.port());
    Mount mount = RIG.mount("a", relay.address(), server.keyFile(), WRITE_BACK);
    shell.ok("mkdir a/shown; echo first > a/shown/both; larder sync a");
    relay.silence();
    shell.ok("echo ours > a/shown/both; echo new > a/shown/$'odd\\n'");

    Status status = mount.status();
    assertThat(status.field("write_back.enabled").getAsBoolean()).isTrue();
    assertThat(status.number("write_back.pending_changes")).isGreaterThanOrEqualTo(2);
    assertThat(status.number("write_back.pending_bytes")).isPositive();
    assertThat(status.number("unsent_files")).isEqualTo(2);
    assertThat(shell.ok("larder status a"))
        .contains("pending, the oldest")
        .doesNotContain("all on the server", "open file");
    assertThat(Metrics.page(mount.log()))
        .containsPattern("(?m)^larder_mount_pending_changes [1-9]");
    relay.refuse();
    assertRefused(shell.larder("sync", "a"), 4, "still has", "to send");

    shell.ok("echo theirs > server-export/shown/both");
    relay.heal();
    await().atMost(Duration.ofSeconds(60)).until(() -> mount.status().connected());
    assertThat(shell.ok("larder sync a"))
        .contains("Conflict: shown/both", "both.conflict-")
        .endsWith("all on the server");
    assertThat(shell.ok("cd server-export/shown; cat both both.conflict-* odd?"))
        .isEqualTo("theirs\nours\nnew");
    assertThat(shell.ok("larder sync a")).doesNotContain("Conflict");
    assertThat(Metrics.page(mount.log())).contains("larder_mount_pending_changes 0.0");
  }

  @Test
  void whatUnmountLeavesIsSentByAMountWithoutTheFlag() {
    Relay relay = RIG.relay(server.port());
    Shell far = shell.with("SERVER", relay.address());
    String mount = "larder mount \"$SERVER\" b --key-file \"$KEY\" --timeout 2";
    RIG.dir("b");
    far.ok(mount + " -o write-back; mkdir b/left; echo first > b/left/first; larder sync b");
    relay.silence();
    far.ok("echo second > b/left/second");
    relay.refuse();

    Result unmount = far.larder("unmount", "b");
    assertThat(unmount.ok())
        .contains("Not on the server", "xdg/STATE/larder/caches/b-", "The next mount");
    assertThat(unmount.stderr()).contains("cannot send everything");
    assertThat(server.export().resolve("left/second")).doesNotExist();

    relay.heal();
    assertThat(far.ok(mount + "; larder unmount b")).doesNotContain("Not on the server");
    assertThat(server.export().resolve("left/second")).hasContent("second");
  }

  @Test
  void theDefaultCacheMovesAndSyncRefusesToPassOverAnOpenFile() {
    String mount = "larder mount \"$SERVER\" c --key-file \"$KEY\"";
    RIG.dir("c");
    shell.ok(mount);
    try (Job writer =
        shell.startPython(
            "import time; f = open('c/open', 'w'); f.write('x'); f.flush(); open('written', 'w'); time.sleep(600)")) {
      await().until(() -> Files.exists(RIG.scratch().resolve("written")));
      assertRefused(shell.larder("sync", "c"), 1, "1 open file");
      assertThat(writer.isAlive()).isTrue();
    }
    String inode = shell.ok("larder unmount --force c >&2; stat -c %i xdg/CACHE/larder/c-*");
    assertRefused(shell.run(mount + " -o write-back,ro"), 2, "--write-back", "--read-only");
    shell.ok(mount + " --write-back; larder unmount c");
    assertThat(shell.ok("stat -c %i xdg/*/larder/caches/c-*")).isEqualTo(inode);
  }
}
