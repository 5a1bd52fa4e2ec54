package dev.larder.it.cli;

import static dev.larder.it.cli.Refusals.assertRefused;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import dev.larder.protocol.Key;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Each mistake gives one line with the cause and the fix. */
class RefusalsIT {
  private static final String MOUNT = "larder mount \"$SERVER\" point --key-file server.key";

  @RegisterExtension static final Rig RIG = new Rig();
  private static Shell shell;

  @BeforeAll
  static void serve() throws IOException {
    Server server = RIG.serve("server");
    RIG.dir("point");
    Files.writeString(RIG.scratch().resolve("other.key"), Key.generate().text());
    Files.writeString(RIG.scratch().resolve("prose"), "not a key\n");
    Files.createSymbolicLink(RIG.scratch().resolve("link"), Path.of("point"));
    shell = RIG.shell().with("SERVER", server.address()).with("MOUNT", MOUNT);
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      quoteCharacter = '`',
      textBlock =
          """
          larder mount $SERVER absent --key-file server.key | 2 | absent
          larder mount $SERVER prose --key-file server.key  | 2 | directory
          larder mount $SERVER point --key-file other.key   | 5 | key
          larder mount $SERVER point --key-file prose       | 5 | not a Larder key
          larder mount $SERVER point                        | 5 | --key-file
          larder mount 127.0.0.1:77330 point                | 2 | port number
          larder mount point                                | 2 | HOST:PORT DIR
          eval "$MOUNT --cache-size 10X"                    | 2 | '10X' is not a size
          eval "$MOUNT --cache-dir link/cache"              | 2 | inside the mount point
          eval "$MOUNT --cache-dir server-export/cache"     | 2 | inside the export
          eval "$MOUNT -o no_such_option"                   | 2 | no_such_option
          eval "$MOUNT -o uid=12345"                        | 2 | under a false owner
          eval "$MOUNT -o attr_timeout=60"                  | 2 | an open sees the last close
          larder mount localhost/src point                  | 5 | add a colon: localhost:src (
          eval "$MOUNT --metrics $SERVER"                   | 2 | --metrics
          larder serve absent                               | 2 | does not exist
          larder serve point --state-dir link/state         | 2 | inside the export
          larder serve point --key-file point/key           | 2 | inside the export
          larder serve point --key-file other.key --listen $SERVER | 2 | --listen
          larder key list --state-dir absent                | 2 | no server state
          mkdir theirs; chown 65534 theirs; larder key list --state-dir theirs | 2 | as that user
          larder status point                               | 2 | not in a Larder mount
          larder stats                                      | 2 | did you mean status?
          JAVA_HOME=$PWD larder --version                   | 3 | JAVA_HOME
          """)
  void badInput(String command, int exitCode, String words) {
    assertRefused(shell.run(command), exitCode, words);
    assertThat(RIG.dir("point")).isEmptyDirectory();
  }

  @Test
  void aDeadAddress() throws IOException {
    String address;
    try (ServerSocket unused = new ServerSocket(0, 1, InetAddress.getLoopbackAddress())) {
      address = "127.0.0.1:" + unused.getLocalPort();
    }
    Shell dead = shell.with("SERVER", address);
    assertRefused(dead.run(MOUNT), 4, address);
    assertDoctorFinds(
        dead.run("larder doctor $SERVER --key-file server.key"), 4, "Server", "larder serve");
  }

  @Test
  void aMissingLibfuse() {
    String hide =
        """
        mkdir -p upper
        library=$(readlink -f "$(ldconfig -p | awk '$1 == "libfuse.so.2" { print $NF; exit }')")
        mount -t tmpfs none upper && mkdir upper/files upper/work
        mount -t overlay none -o "lowerdir=${library%/*},upperdir=upper/files,workdir=upper/work" "${library%/*}"
        rm "${library%/*}"/libfuse.so*
        """;
    assertRefused(inNamespace(hide + MOUNT), 3, "libfuse2", "install");
    assertDoctorFinds(inNamespace(hide + "larder doctor"), 3, "libfuse", "install");
  }

  @Test
  void anUnusableDevice() {
    String forbid = "mount --bind /dev/fuse /dev/fuse; mount -o remount,bind,nodev /dev/fuse; ";
    assertRefused(inNamespace(forbid + MOUNT), 3, "/dev/fuse");
    assertDoctorFinds(inNamespace(forbid + "larder doctor"), 3, "/dev/fuse", "/dev/fuse");
  }

  @Test
  void anUnknownArchitecture() {
    assertRefused(shell.with("LARDER_JAVA_OPTS", "-Dos.arch=s390x").run(MOUNT), 3, "s390x");
  }

  @Test
  void doctorTellsAGoodKeyFromAWrongOne() {
    assertThat(shell.ok("larder doctor $SERVER --key-file server.key").lines())
        .hasSize(8)
        .allMatch(line -> line.startsWith("ok "));
    assertDoctorFinds(shell.run("larder doctor $SERVER --key-file other.key"), 5, "Access", "key");
  }

  private static Result inNamespace(String script) {
    return shell.exec(
        "unshare", "--mount", "--pid", "--kill-child", "--mount-proc", "bash", "-ec", script);
  }

  private static void assertDoctorFinds(Result result, int exitCode, String subject, String fix) {
    assertThat(result.stdout().lines().filter(line -> line.startsWith("FAIL")))
        .as("%s", result)
        .singleElement()
        .asString()
        .startsWith("FAIL " + subject)
        .contains(fix);
    assertThat(result.exitCode()).isEqualTo(exitCode);
  }
}
