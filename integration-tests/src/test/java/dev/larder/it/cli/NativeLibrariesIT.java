package dev.larder.it.cli;

import static dev.larder.it.cli.Refusals.assertRefused;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Shell;
import java.util.List;
import java.util.regex.Pattern;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** The native libraries of jffi and zstd load wherever Larder itself may run. */
class NativeLibrariesIT {
  private static final String TARBALL =
      "tar -xzf \"$ROOT\"/fs-cli/target/larder-*.tar.gz -C stage/larder --strip-components 1\n";
  private static final String TARBALL_WITHOUT_LIBRARIES =
      TARBALL + "rm -r stage/larder/share/larder/native\n";

  /** Text in both directions, which takes under half its size only if it is compressed. */
  private static final String SERVE_AND_MOUNT =
      """
      mkdir ~/export ~/point
      seq 300000 > ~/export/down
      coproc server { exec larder serve ~/export --listen 127.0.0.1:0; }
      read -r ready <&"${server[0]}"
      larder doctor "${ready##* }" >&2
      larder mount "${ready##* }" ~/point --timeout 10
      timeout -s KILL 20 bash -c 'tr 0-9 a-j < ~/point/down > ~/point/up'
      tr a-j 0-9 < ~/export/up | cmp ~/export/down -
      for counter in bytes_received bytes_sent; do
        bytes=$(larder status ~/point --json | grep -oP "\\"$counter\\":\\K[0-9]+")
        ((bytes > 0 && bytes < $(stat -c %s ~/export/down) / 2)) && echo "$counter compressed"
      done
      larder unmount ~/point >&2
      """;

  @RegisterExtension final Rig rig = new Rig();

  @ParameterizedTest
  @CsvSource({"checkout, 0", "tarball, 65534", "deb, 65534"})
  @Tag("long")
  void serverAndMountWorkWhenTmpIsNoexec(String form, int user) {
    String install =
        switch (form) {
          case "checkout" -> "mount --bind \"$ROOT\" stage/larder\n";
          case "tarball" -> TARBALL;
          default ->
              """
              dpkg-deb -x "$ROOT"/fs-cli/target/larder_*_all.deb stage/root
              mount --bind stage/root/usr stage/larder
              """;
        };
    assertWorks(run(install, "noexec", user, SERVE_AND_MOUNT));
  }

  /** As on an architecture for which none are unpacked. */
  @Test
  @Tag("long")
  void withoutUnpackedLibrariesThoseInTheJarsServe() {
    assertWorks(run(TARBALL_WITHOUT_LIBRARIES, "exec", 65534, SERVE_AND_MOUNT));
  }

  @ParameterizedTest
  @CsvSource({"larder serve ~", "larder mount 127.0.0.1:1 ~"})
  void withNoPlaceToLoadThemFromTheStartIsRefused(String command) {
    Result result = run(TARBALL_WITHOUT_LIBRARIES, "noexec", 65534, command);
    assertRefused(result, 3, "native libraries", "noexec");
  }

  @Test
  void withNoPlaceToLoadThemFromDoctorSaysSo() {
    Result result = run(TARBALL_WITHOUT_LIBRARIES, "noexec", 65534, "larder doctor");
    assertThat(result.stdout()).as("%s", result).containsPattern("FAIL Libraries .*noexec");
    assertThat(result.stderr()).isEmpty();
    assertThat(result.exitCode()).isEqualTo(3);
  }

  @ParameterizedTest
  @CsvSource({"amd64, X86-64", "aarch64, AArch64"})
  void theyAreShippedForEachArchitectureAndNeedOnlyGlibc228(String architecture, String machine) {
    Shell shell = rig.shell().with("ROOT", Rig.root()).with("LC_ALL", "C");
    shell.ok("mkdir -p stage/larder\n" + TARBALL);
    for (String library : List.of("libjffi-1.2.so", "libzstd-jni.so")) {
      String path = "stage/larder/share/larder/native/" + architecture + "/" + library;
      String facts = shell.exec("readelf", "--file-header", "--version-info", "--wide", path).ok();
      assertThat(facts).containsPattern("Machine: .*" + machine);
      assertThat(Pattern.compile("Name: GLIBC_(\\S+)").matcher(facts).results())
          .as("the versions of glibc that %s needs", path)
          .isNotEmpty()
          .map(need -> Runtime.Version.parse(need.group(1)))
          .allMatch(need -> need.compareTo(Runtime.Version.parse("2.28")) <= 0);
    }
  }

  private static void assertWorks(Result result) {
    assertThat(result.ok().lines())
        .as("%s", result)
        .containsExactly(
            "bytes_received compressed",
            "bytes_sent compressed",
            "the working directory is untouched");
  }

  /** Runs a script with a /tmp of its own, in namespaces whose end also ends what it started. */
  private Result run(String install, String tmpOption, int user, String script) {
    String prepare =
        """
        mkdir stage && mount -t tmpfs none stage && mkdir stage/{larder,home,cwd}
        %s
        mknod -m 666 stage/fuse c 10 229 && mount --bind stage/fuse /dev/fuse
        chown "$ID" stage/{home,cwd} && touch -d @0 stage/cwd
        mount --rbind stage /mnt && cd /mnt/cwd
        for directory in /tmp /var/tmp /dev/shm /run; do
          mount -t tmpfs -o "$TMP_OPTION" none "$directory"
        done
        setpriv --reuid "$ID" --regid "$ID" --clear-groups \\
          env -i "PATH=/mnt/larder/bin:$PATH" HOME=/mnt/home bash -ec "$SCRIPT"
        [[ $(stat -c %%Y .) != 0 ]] || echo the working directory is untouched
        """
            .formatted(install);
    return rig.shell()
        .with("ROOT", Rig.root())
        .with("PATH", "/usr/sbin:/usr/bin:/sbin:/bin")
        .with("ID", user)
        .with("TMP_OPTION", tmpOption)
        .with("SCRIPT", script)
        .exec(
            "unshare", "--mount", "--pid", "--kill-child", "--mount-proc", "bash", "-ec", prepare);
  }
}
