package dev.larder.it.cluster;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import java.nio.file.Path;
import java.time.Duration;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** What keeps the promises when a server is started without {@code --shared-storage}. */
class WithoutSharedStorageIT {
  @RegisterExtension static final Rig RIG = new Rig();

  private static Server server;

  @BeforeAll
  static void start() {
    server = RIG.serve("server");
  }

  @ParameterizedTest
  @ValueSource(strings = {"", "--shared-storage", "--failover"})
  void secondServerOnTheStateDirectoryIsRefused(String flag) {
    Result second =
        RIG.shell()
            .within(Duration.ofSeconds(30))
            .with("E", server.export())
            .with("STATE", server.stateDir())
            .with("KEY", server.keyFile())
            .run(
                "larder serve \"$E\" --state-dir \"$STATE\" --key-file \"$KEY\" --listen 127.0.0.1:0 "
                    + flag);
    assertThat(second.exitCode()).isNotZero();
    assertThat(second.stderr()).contains("--shared-storage").hasLineCount(1);
    assertThat(server.isAlive()).isTrue();
  }

  /** A Larder mount is the network filesystem: inotify on it does not see edits at its server. */
  @Test
  void exportOnANetworkFilesystemGetsNoLeases() {
    Shell shell = RIG.shell().with("ORIGIN", RIG.mount("elsewhere", server).dir());
    Path networkDir = RIG.mount("network", server).dir();
    Server outer =
        RIG.serve(
            "outer",
            networkDir,
            RIG.scratch().resolve("outer-state"),
            RIG.scratch().resolve("outer.key"),
            Launch.DEFAULT);
    Mount mount = RIG.mount("a", outer);
    shell
        .with("A", mount.dir())
        .ok(
            """
            for n in {10..29}; do
              test ! -e "$A/name$n"
              echo $n > "$ORIGIN/file"
              touch "$ORIGIN/name$n"
              echo $n | cmp - "$A/file"
              test -e "$A/name$n"
              diff <(ls "$A") <(ls "$ORIGIN")
            done
            """);
  }
}
