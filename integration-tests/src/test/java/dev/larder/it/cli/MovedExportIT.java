package dev.larder.it.cli;

import static dev.larder.it.cli.Refusals.assertRefused;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Job;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import java.time.Duration;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** The server's side of moving an export, and what its log says of mounts. */
class MovedExportIT {
  private static final Duration START = Duration.ofSeconds(60);

  @RegisterExtension final Rig rig = new Rig();

  @Test
  @Tag("long")
  void addedKeysFollowOnlyWhenTheUserSaysSo() {
    Shell shell = rig.shell();
    shell.ok("mkdir old m; echo text > old/f");
    Job old = serve("old");
    shell.ok("larder key add laptop > laptop.key; cp -a old new");
    assertRefused(
        shell.run("larder serve new --moved-from old --listen 127.0.0.1:0"),
        2,
        "still uses",
        "stop it");
    old.close();

    Job copy = serve("new");
    assertThat(copy.stderr()).contains("--moved-from " + rig.scratch().resolve("old"));
    assertThat(shell.ok("larder key list")).doesNotContain("laptop");
    copy.close();

    Job moved = serve("new --moved-from old");
    String ready = moved.stdout().strip();
    assertThat(
            shell
                .with("SERVER", ready.substring(ready.lastIndexOf(' ') + 1))
                .ok("larder mount $SERVER m --key-file laptop.key; cat m/f; umount m"))
        .isEqualTo("text");
    await().until(() -> moved.stderr().contains("unmounted"));
    assertThat(moved.stderr().lines().filter(line -> line.contains("laptop at 127.0.0.1 (mount ")))
        .satisfiesExactly(
            line -> assertThat(line).endsWith("connected"),
            line -> assertThat(line).endsWith("unmounted"));
    moved.close();

    // The flag may stay in a script.
    serve("new --moved-from old");
    assertThat(shell.ok("larder key list")).contains("laptop");
  }

  @Test
  void aNewDiskAtTheOldPathKeepsTheContentOfANamedCache() {
    Shell shell = rig.shell();
    shell.ok(
        """
        # mkfs gives the root a birth time in whole seconds.
        for disk in one two; do sleep 1; truncate -s 32M $disk.img; mkfs.ext4 -q $disk.img; done
        mkdir server-export spare; mount -o loop one.img server-export; mount -o loop two.img spare
        head -c 4M /dev/urandom > server-export/large; head -c 100K /dev/urandom > server-export/small
        touch spare/taken; cp -a server-export/. spare; rm spare/taken
        """);
    Server server = rig.serve("server");
    Mount mount = rig.mount("m", server);
    shell.ok("larder pin m/large m/small");
    mount.unmount();
    server.terminate();
    shell.ok("umount server-export spare; mount -o loop two.img server-export");
    server.start();
    mount.start();
    shell.ok("diff -r m server-export");
    await().until(() -> mount.status().number("cache.pinned_bytes") > 4 << 20);
    assertThat(mount.status().bytesReceived()).isLessThan(50_000);
  }

  private Job serve(String arguments) {
    Job server = rig.shell().start("exec larder serve --listen 127.0.0.1:0 " + arguments);
    server.awaitLine("Serving ", START);
    return server;
  }
}
