package dev.larder.it.ssh;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import dev.larder.it.ssh.SshHost.Account;
import dev.larder.protocol.Threads;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/**
 * Ann may have 400 inotify watches on the host, and a tree with many more links and directories.
 */
@Tag("long")
class WatchShareIT {
  private static final Duration PATIENCE = Duration.ofSeconds(90);
  private static final Account ANN = new Account("ann", 60901, "/bin/sh");

  /** An eighth of a quarter. */
  private static final int KEPT = 12;

  /** As the host's command below sets it. */
  private static final long IDLE_MILLIS = 3000;

  @RegisterExtension final Rig rig = new Rig();

  @Test
  void theServerTakesAQuarterAndGivesIdleOnesBackOnceTheMountKnows() throws IOException {
    SshHost host =
        new SshHost(
            rig,
            "host",
            List.of(ANN),
            "",
            """
            ForceCommand LARDER_JAVA_OPTS='-ea -Dlarder.idleLeaseMillis=3000 -Dlarder.leaseMillis=90000' \
            unshare --map-root-user sh -c 'echo 400 > /proc/sys/user/max_inotify_watches; exec sh'
            """);
    Shell shell = rig.shell().with("ANN", host.home(ANN));
    shell.ok(
        """
        cd "$ANN"; mkdir -p tree/{links,{1..150}} packages
        for i in {1..150}; do echo old > tree/$i/file; echo old > packages/$i; done
        ln packages/* tree/links
        chown -R --reference=. .
        """);
    Launch ssh =
        Launch.with("--ssh-command", "ssh -F " + host.clientConfig() + " -i " + host.identity());
    Mount mount = rig.mount("m", "ann@host:tree", rig.scratch().resolve("none"), ssh);
    Shell counter = shell.with("PID", host.servers(ANN).get(0).pid());

    assertThat(shell.ok("cat m/links/* m/*/file | uniq")).isEqualTo("old");
    assertThat(watches(counter)).isLessThanOrEqualTo(100);
    await().atMost(PATIENCE).until(() -> watches(counter) <= KEPT);

    // The mount may have heard before it is paused, since a server that is short of watches
    // hurries.
    await("a paused mount that keeps its leases")
        .atMost(PATIENCE)
        .pollInSameThread()
        .until(
            () -> {
              shell.ok("cat m/{1..40}/file");
              mount.pause();
              Threads.sleep(2 * IDLE_MILLIS);
              boolean areKept = watches(counter) > KEPT;
              mount.resume();
              return areKept;
            });
    await().atMost(PATIENCE).until(() -> watches(counter) <= KEPT);

    shell.ok("cd \"$ANN\"; for file in tree/*/file packages/*; do echo newer > $file; done");
    await()
        .atMost(PATIENCE)
        .until(() -> shell.ok("stat -c %s m/links/* m/*/file | uniq").equals("6"));
  }

  @Test
  void filesMakeRoomForAWalkWithoutWaitingToBeIdle() {
    String limited = "echo 400 > /proc/sys/user/max_inotify_watches; exec \"$@\"";
    Server server =
        rig.serve(
            "server",
            Launch.DEFAULT.andWrapper("unshare", "--map-root-user", "sh", "-c", limited, "sh"));
    Shell shell = rig.shell().with("PID", server.pid());
    shell.ok(
        "cd server-export; mkdir links packages; touch packages/{1..140}; ln packages/* links");
    rig.mount("m", server);
    shell.ok("ls -f m/links");
    // The share is 300, of which files may have 150, and make room from 113 on.
    await().atMost(PATIENCE).until(() -> watches(shell) < 120);
  }

  private static int watches(Shell counter) {
    return Integer.parseInt(
        counter.ok("{ cat /proc/$PID/fdinfo/* 2> /dev/null || true; } | grep -c '^inotify wd'"));
  }
}
