package dev.larder.it.cli;

import static dev.larder.it.cli.Refusals.assertRefused;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.google.gson.JsonParser;
import dev.larder.it.harness.Job;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import dev.larder.it.harness.Status;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** Mounts as people make them: in the background, with the default paths. */
class BackgroundIT {
  @RegisterExtension static final Rig RIG = new Rig();
  private static Shell shell;

  @BeforeAll
  static void serve() {
    Job server = RIG.shell().start("mkdir export; exec larder serve export --listen 127.0.0.1:0");
    String ready = server.awaitLine("Serving ", Duration.ofSeconds(60));
    shell = RIG.shell().with("SERVER", ready.substring(ready.lastIndexOf(' ') + 1));
  }

  @Test
  void aPlainUmountEndsTheProcess() {
    // The substitution would hang if the mount kept its parent's output open.
    assertThat(shell.ok("mkdir plain; echo \"$(larder mount $SERVER plain 2>&1)\"")).isEmpty();
    assertThat(shell.ok("findmnt -no FSTYPE plain; stat -c %a $XDG_CONFIG_HOME/larder/key"))
        .isEqualTo("fuse.larder\n600");
    Status status = status("plain");
    long pid = status.number("pid");
    assertThat(status.field("cache.directory").getAsString())
        .startsWith(RIG.dir("xdg/CACHE").toString());
    assertThat(Path.of(status.field("log_file").getAsString())).startsWith(RIG.dir("xdg/STATE"));
    assertThat(shell.with("PID", pid).ok("readlink /proc/$PID/cwd; cut -d' ' -f6 /proc/$PID/stat"))
        .as("working directory and session")
        .isEqualTo("/\n" + pid);

    shell.ok("umount plain");
    await().until(() -> hasEnded(pid));
  }

  @Test
  void sigtermUnmounts() {
    shell.ok("mkdir term; larder mount $SERVER term");
    long pid = status("term").number("pid");
    shell.ok("kill " + pid);
    await().until(() -> hasEnded(pid));
    assertThat(shell.run("findmnt term").stdout()).isEmpty();
  }

  @Test
  void aDeadMountIsReportedAndCleared() {
    shell.ok("mkdir dead; larder mount $SERVER dead");
    long pid = status("dead").number("pid");
    shell.ok("kill -9 " + pid);
    await().until(() -> hasEnded(pid));
    assertRefused(shell.larder("status", "dead"), 1, "is gone", "larder unmount");
    assertThat(shell.ok("larder status")).contains("dead is gone");
    assertThat(shell.ok("larder unmount dead; ls dead")).startsWith("Cleared ");
  }

  @Test
  @Tag("long")
  void aBindMountNeitherMisleadsPinNorHangsUnmount() {
    shell.ok(
        "mkdir whole part; larder mount $SERVER whole; mkdir whole/sub; mount --bind whole/sub part");
    assertRefused(shell.larder("pin", "part"), 2, "bind mount", "whole");
    assertThat(shell.ok("larder unmount whole")).contains("Its process goes on");
    assertThat(shell.ok("echo on > part/file; umount part; cat export/sub/file")).isEqualTo("on");
  }

  @Test
  void aBusyMountNeedsForceAndKeepsWhatWasNotClosed() {
    shell.ok("mkdir busy; larder mount $SERVER busy; echo old > busy/draft");
    try (Job writer =
        shell.startPython(
            "import os\nos.write(os.open('busy/draft', os.O_WRONLY), b'new')\nprint('written')\ninput()")) {
      writer.awaitLine("written", Duration.ofSeconds(30));
      assertThat(shell.ok("larder status busy")).contains("1 open file with unsent changes");
      assertRefused(shell.larder("unmount", "busy"), 1, "is busy", "--force");
      assertThat(shell.ok("larder unmount --force busy"))
          .contains("1 unpublished file", "larder recover");
    }
    assertThat(
            shell.ok(
                "cat export/draft; larder mount $SERVER busy; larder recover busy; larder unmount busy"))
        .startsWith("old")
        .containsPattern("unpublished +4 B .* draft");
  }

  @ParameterizedTest
  @MethodSource("installedJvms")
  @Tag("long")
  void oddPathsWorkWithoutWarningsOnEveryJvm(Path jvm) {
    Result result =
        shell
            .with("JAVA_HOME", jvm)
            .with("LC_ALL", "C")
            .run(
                """
                name=$(printf 'caf\\303\\251, "a\\\\b" @c ${d}')
                mkdir -p "$name/$name" "$name/export" && cd "$name"
                export XDG_STATE_HOME=$PWD/state
                larder mount --serve export "$name" --cache-dir ./cache --key-file=the,key --cache-size '1 gb'
                seq 100000 > "$name/$name"
                cmp "export/$name" <(seq 100000)
                larder evict "$name/$name" >/dev/null
                cmp "$name/$name" <(seq 100000)
                larder unmount "$name/"
                test -s the,key -a -d cache
                cat state/larder/logs/*.log
                """);
    assertThat(result.ok())
        .contains("Unmounted ", "/caf\u00e9, \"a\\b\" @c ${d}")
        .doesNotContain("WARN", "ERROR");
    assertThat(result.stderr()).isEmpty();
    // A background mount's own standard error reaches no one once it is ready.
    Server server =
        RIG.serve(
            "server-" + jvm.getFileName(),
            Launch.DEFAULT.andEnv("JAVA_HOME", jvm.toString()).andFlags("--listen", "[::1]:0"));
    Mount mount =
        RIG.mount(
            "mount-" + jvm.getFileName(),
            server,
            Launch.DEFAULT.andEnv("JAVA_HOME", jvm.toString()));
    shell.with("M", mount.dir()).ok("seq 100000 > $M/file");
    assertThat(List.of(mount.terminate(), server.terminate())).containsOnly(0);
    assertThat(mount.log() + server.log()).doesNotContainIgnoringCase("warn");
  }

  /** This JVM, and one of each later version on the machine. */
  static List<Path> installedJvms() throws IOException {
    Map<Integer, Path> byVersion = new TreeMap<>();
    Path system = Path.of("/usr/lib/jvm");
    try (Stream<Path> homes = Files.isDirectory(system) ? Files.list(system) : Stream.empty()) {
      for (Path home : homes.filter(each -> Files.exists(each.resolve("release"))).toList()) {
        Matcher version =
            Pattern.compile("JAVA_VERSION=\"(\\d+)")
                .matcher(Files.readString(home.resolve("release")));
        if (version.find() && Integer.parseInt(version.group(1)) >= 17) {
          byVersion.put(Integer.valueOf(version.group(1)), home);
        }
      }
    }
    byVersion.put(Runtime.version().feature(), Path.of(System.getProperty("java.home")));
    return List.copyOf(byVersion.values());
  }

  private static Status status(String directory) {
    return new Status(
        JsonParser.parseString(shell.larder("status", directory, "--json").ok()).getAsJsonObject());
  }

  /** A zombie counts: in a container, nothing may be there to reap an orphan. */
  private static boolean hasEnded(long pid) {
    try (Stream<Path> threads = Files.list(Path.of("/proc/" + pid + "/task"))) {
      return threads.count() <= 1;
    } catch (IOException | UncheckedIOException gone) {
      return true;
    }
  }
}
