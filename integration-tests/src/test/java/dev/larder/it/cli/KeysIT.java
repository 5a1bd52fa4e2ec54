package dev.larder.it.cli;

import static dev.larder.it.cli.Refusals.assertRefused;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import java.util.List;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Added keys, from {@code key add} to {@code key revoke}. */
class KeysIT {
  @RegisterExtension static final Rig RIG = new Rig();
  private static Server server;
  private static Shell shell;

  @BeforeAll
  static void serve() {
    server = RIG.serve("server");
    shell = RIG.shell();
    shell.ok("echo text > server-export/file");
  }

  @Test
  void theServerEnforcesReadOnly() {
    // Saved as a Windows editor would.
    shell.ok(
        "larder key add reader --read-only | sed 's/$/\\r\\n\\r/' | iconv -t UTF-16 > reader.key");
    assertThat(shell.ok("larder key list --export server-export"))
        .containsPattern("reader +read-only");
    mount("reader");
    assertThat(shell.ok("cat reader/file")).isEqualTo("text");
    for (String change : List.of("echo x > reader/file", "mkdir reader/new", "rm reader/file")) {
      assertThat(shell.run(change).stderr()).contains("Read-only file system");
    }
    assertThat(server.export().resolve("file")).hasContent("text");
  }

  @Test
  void aRevokedKeyIsCutOff() {
    shell.ok("larder key add guest --state-dir server-state --key-file server.key > guest.key");
    Mount guest = mount("guest");
    shell.ok("echo before > guest/before; larder key revoke guest");
    await().until(() -> !guest.status().connected());
    assertThat(shell.run("mkdir guest/after").exitCode()).isOne();
    assertThat(shell.run("cat guest/file").exitCode()).isOne();
    assertThat(server.export().resolve("after")).doesNotExist();
    assertThat(shell.ok("larder key list")).doesNotContain("guest");
    guest.unmount();
    assertRefused(
        shell.larder("mount", server.address(), "guest", "--key-file", "guest.key"), 5, "key");
    assertRefused(shell.larder("key", "revoke", "guest"), 2, "guest");
  }

  @Test
  void anAddedKeyMakesNoDeviceOrSetuidFile() {
    shell.ok("larder key add writer > writer.key");
    assertRefused(shell.larder("key", "add", "writer"), 2, "writer");
    assertRefused(shell.larder("key", "add", "heir", "--key-file", "writer.key"), 5, "key");
    mount("writer");
    assertThat(shell.run("mknod writer/device c 1 3").stderr()).contains("not permitted");
    shell.ok("echo text > writer/program; chmod 6755 writer/program || true");
    assertThat(shell.ok("find server-export -type c -o -type f -perm /6000")).isEmpty();
    assertThat(server.export().resolve("program")).hasContent("text");
  }

  private static Mount mount(String name) {
    return RIG.mount(name, server.address(), RIG.scratch().resolve(name + ".key"), Launch.DEFAULT);
  }
}
