package dev.larder.it.cli;

import static dev.larder.it.cli.Refusals.assertRefused;
import static dev.larder.it.faults.Site.soon;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Job;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import java.time.Duration;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** A guest's mount from arrival to departure, and what the server's owner sees of it. */
class VisitIT {
  private static final Duration PATIENCE = Duration.ofSeconds(90);

  @RegisterExtension final Rig rig = new Rig();

  @Test
  void theOwnerSeesWhoIsConnectedAndABusyMountSaysSoBeforeItWaits() {
    Server server = rig.serve("server");
    Shell shell = rig.shell();
    shell.ok(
        "mkdir server-export/sub m; for name in guest idle; do larder key add $name > $name.key; done");
    // Its working directory has the mount's path, but lies under the mount.
    Job beneath = shell.start("cd m; echo in; read -r never");
    beneath.awaitLine("in", PATIENCE);
    Relay relay = rig.relay(server.port());
    Launch asWithSshfs =
        Launch.with("--write-back", "--timeout", "80", "-o", "uid=0,gid=0,auto_cache,kernel_cache");
    Mount mount =
        rig.mount("m", relay.address() + "/sub", rig.scratch().resolve("guest.key"), asWithSshfs);

    soon()
        .untilAsserted(
            () ->
                assertThat(shell.ok("larder status"))
                    .containsPattern(
                        "Serving \\S+/server-export \\(process \\d+\\) to 1 mount\n  guest from 127.0.0.1, since 2\\S+: /sub"));
    assertThat(shell.ok("larder status server-export --json"))
        .contains(
            "\"key\":\"guest\",\"from\":\"127.0.0.1\",\"directory\":\"/sub\",\"read_only\":false");
    assertThat(shell.ok("larder status --json")).doesNotContain("\"mounts\"");
    soon()
        .untilAsserted(
            () ->
                assertThat(shell.ok("larder key list"))
                    .containsPattern("(?m)^guest +read-write +2\\S+ +2\\S+$")
                    .containsPattern("(?m)^idle +read-write +2\\S+ +-$"));

    shell.ok("mkdir m/work; echo sent > m/work/first; larder sync m");
    Job inside = shell.start("cd m/work; echo in; exec cat");
    inside.awaitLine("in", PATIENCE);
    relay.silence();
    shell.ok("echo pending > m/work/second");
    assertRefused(shell.larder("unmount", "m"), 1, "is busy, used by cat (" + inside.pid() + ");");
    inside.closeInput();
    inside.await(PATIENCE).ok();
    Job unmount = shell.start("larder unmount m");
    unmount.awaitLine("Waiting for", PATIENCE);
    relay.heal();
    unmount.await(PATIENCE).ok();
    assertThat(mount.isMounted()).isFalse();
    soon()
        .untilAsserted(
            () -> assertThat(shell.ok("larder status server-export")).endsWith("to 0 mounts"));
  }
}
