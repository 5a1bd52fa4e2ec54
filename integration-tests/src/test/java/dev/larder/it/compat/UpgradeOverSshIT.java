package dev.larder.it.compat;

import static dev.larder.it.faults.Site.soon;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Job;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.ssh.SshHost;
import dev.larder.it.ssh.SshHost.Account;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Ever newer builds mount one account, while a program works on the oldest mount. */
@ExtendWith(Release.class)
class UpgradeOverSshIT {
  private static final Duration PATIENCE = Duration.ofSeconds(120);
  private static final Account ANN = new Account("ann", 60901, "/bin/sh");
  private static final String LATER = "2999-01-01T00:00:00Z";

  private static final String WRITER =
      """
      cd "$DIR"
      exec 3> open 4> locked
      flock 4
      echo started
      i=0
      until read -r -t 0.05 stop; do
        echo $((++i)) >&3
        echo $i > closed
        [[ $(<closed) == "$i" ]]
      done
      echo kept >&4
      sync open locked
      cmp open <(seq $i)
      echo $i
      """;

  @RegisterExtension final Rig rig = new Rig();

  @Test
  void eachNewerBuildTakesOverUnnoticedAndNoOlderOneDoes() throws IOException {
    SshHost host = new SshHost(rig, "host", List.of(ANN), SshHost.NO_LARDER, "");
    Launch ssh =
        Launch.with("--ssh-command", "ssh -F " + host.clientConfig() + " -i " + host.identity());
    Mount oldest = mount("oldest", ssh.andLauncher(Build.SECOND.launcher()));
    Job writer = rig.shell().with("DIR", oldest.dir()).start(WRITER);
    writer.awaitLine("started", PATIENCE);
    ProcessHandle released = host.servers(ANN).get(0);

    Mount today = mount("today", ssh);
    assertThat(host.servers(ANN)).hasSize(1).doesNotContain(released);
    ProcessHandle second = host.servers(ANN).get(0);
    assertThat(isLockedFor(today)).isTrue();

    Mount latest = mount("latest", ssh.andLauncher(laterBuild()));
    assertThat(host.servers(ANN)).hasSize(1).doesNotContain(second);
    List<ProcessHandle> third = host.servers(ANN);
    assertThat(isLockedFor(latest)).isTrue();

    soon().until(() -> today.status().field("versions.server").getAsString().endsWith(LATER));
    assertThat(rig.shell().ok("larder status today"))
        .containsPattern("Versions +mount \\d[^,]*, server \\S+ " + LATER)
        .containsOnlyOnce(LATER);
    today.remount();
    assertThat(host.servers(ANN)).isEqualTo(third);
    soon().until(() -> today.status().connected());
    writer.send("stop");
    String count = writer.await(PATIENCE).ok().replace("started\n", "");
    assertThat(host.home(ANN).resolve("closed")).hasContent(count);
    assertThat(host.home(ANN).resolve("locked")).hasContent("kept");
    assertThat(latest.status().number("conflicts")).isZero();
  }

  private Mount mount(String name, Launch launch) {
    return rig.mount(name, "ann@host:", rig.scratch().resolve("none"), launch);
  }

  private boolean isLockedFor(Mount mount) {
    String script = "flock --nonblock --conflict-exit-code 75 \"$FILE\" true";
    return rig.shell().with("FILE", mount.path("locked")).run(script).exitCode() == 75;
  }

  private Path laterBuild() {
    rig.shell()
        .with("ROOT", Rig.root())
        .with("JAR", Path.of(System.getProperty("java.home"), "bin/jar"))
        .with("LATER", LATER)
        .ok(
            """
            mkdir -p later/share/larder
            cp -r "$ROOT/bin" later
            cp -r "$ROOT"/fs-cli/target/{larder.jar,lib,native} later/share/larder
            echo "Build-Time: $LATER" > manifest
            "$JAR" --update --file later/share/larder/larder.jar --manifest manifest
            """);
    return rig.scratch().resolve("later/bin/larder");
  }
}
