package dev.larder.it.ssh;

import dev.larder.it.harness.Job;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Shell;
import dev.larder.it.ssh.SshHost.Account;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** An ordinary user watches two mounts of Ann's home, of which "back" writes back. */
class WatchersOverSshIT {
  private static final Duration PATIENCE = Duration.ofMinutes(3);
  private static final Account ANN = new Account("ann", 60901, "/bin/sh");

  @RegisterExtension static final Rig RIG = new Rig();

  private static SshHost host;
  private static Laptop laptop;

  @BeforeAll
  static void mount() throws IOException {
    host = new SshHost(RIG, "host", List.of(ANN), "", "SetEnv LARDER_JAVA_OPTS=-ea");
    laptop = new Laptop(RIG);
    laptop.configure("one", "host", host, host.port(), true);
    RIG.shell()
        .with("ROOT", Rig.root())
        .ok("install -m 644 \"$ROOT/integration-tests/src/test/python/watching.py\" laptop/one");
    laptop.ok(
        "one",
        """
        printf '%s\\n' 'ControlMaster auto' 'ControlPath ~/.ssh/socket' 'ControlPersist 300' >> .ssh/config
        ssh ann@host true > /dev/null 2>&1
        mkdir plain back
        larder mount ann@host: plain
        larder mount ann@host: back --write-back
        """);
  }

  private static Job start(String script) {
    String prelude =
        """
        from watching import *
        def on_host(directory):
            return shell_in(directory, "ssh", "ann@host")
        """;
    return laptop.start("one", "python3 -Bc \"$PROGRAM\"", Map.of("PROGRAM", prelude + script));
  }

  @ParameterizedTest
  @ValueSource(strings = {"plain", "back"})
  void whatIsDoneOnTheHostIsHeardAndOwnChangesOnlyOnce(String mount) {
    start(
            """
        for directory in ("MOUNT/MOUNT-theirs", "MOUNT/MOUNT-own", "MOUNT-local"):
            os.mkdir(directory)
        shell_in(".")("sync MOUNT")
        hears_each_change("MOUNT/MOUNT-theirs", on_host("MOUNT-theirs"), True)
        own_changes_are_heard_once("MOUNT/MOUNT-own", "MOUNT-local", on_host("MOUNT-own"))
        """
                .replace("MOUNT", mount))
        .await(PATIENCE)
        .ok();
  }

  @Test
  void whatTheUserMayNotChangeIsHeardToo() {
    Shell asRoot = RIG.shell().with("ANN", host.home(ANN));
    asRoot.ok(
        """
        cd "$ANN"; mkdir -p rights/roots; cd rights
        echo old | tee readonly roots/edited > roots/gone
        chmod 444 readonly; chown --reference=.. . readonly
        """);
    Job watching =
        start(
            """
            shell_in(".")("larder sync plain > /dev/null")
            with Watcher("plain/rights", ".", "roots") as watcher:
                print("watching", flush=True)
                watcher.hears("modify roots/gone", *(
                    f"{kind} {name}" for kind in ("modify", "close_write")
                    for name in ("readonly", "roots/edited", "roots/new")))
                assert open("plain/rights/readonly").read() == "old\\nmore\\n"
                assert os.stat("plain/rights/roots/edited").st_uid == 0
                assert not os.access("plain/rights/readonly", os.W_OK)
            """);
    watching.awaitLine("watching", PATIENCE);
    asRoot.ok(
        """
        cd "$ANN/rights"; rm roots/gone
        for file in readonly roots/edited roots/new; do echo more >> $file; done
        """);
    watching.await(PATIENCE).ok();
  }
}
