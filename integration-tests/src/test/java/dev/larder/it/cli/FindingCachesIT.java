package dev.larder.it.cli;

import static dev.larder.it.cli.Refusals.assertRefused;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.google.gson.JsonParser;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import dev.larder.it.harness.Status;
import java.time.Duration;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** A default cache belongs to an export and a mount point, and follows an export that moves. */
class FindingCachesIT {
  /** Others wait out the lease of a mount that was cut off. */
  private static final Launch SHORT_LEASE = Launch.DEFAULT.andLease(Duration.ofSeconds(4));

  @RegisterExtension final Rig rig = new Rig();

  @Test
  void pendingWorkFollowsItsExportUnderAnyAddressAndReachesNoOther() {
    Server server = rig.serve("server", SHORT_LEASE);
    Server other =
        rig.serve(
            "other",
            rig.dir("other-export"),
            rig.dir("other-state"),
            server.keyFile(),
            SHORT_LEASE);
    Relay relay = rig.relay(server.port());
    Shell shell = shell(server).with("RELAY", relay.address()).with("OTHER", other.address());
    String cache = leavePending(shell, relay);

    Result elsewhere =
        shell.run("larder mount $OTHER m $FLAGS; larder status m; larder sync m; larder unmount m");
    assertThat(elsewhere.stderr()).contains("unsent work for another export", cache);
    assertThat(elsewhere.ok()).contains(cache).doesNotContain("all on the server");
    assertRefused(
        shell.with("CACHE", cache).run("larder mount $OTHER m $FLAGS --cache-dir $CACHE"),
        2,
        cache,
        "unsent work for another export",
        "larder recover");
    assertThat(shell.with("CACHE", cache).ok("larder recover --cache-dir $CACHE"))
        .contains("d/late");
    assertThat(other.export()).isEmptyDirectory();

    shell.ok("larder mount localhost:${SERVER#*:} m $FLAGS; larder sync m");
    assertThat(server.export().resolve("d/late")).hasContent("unsent");
  }

  @Test
  @Tag("long")
  void anOfflineStartFindsTheCacheUnderAnotherSpelling() {
    Server server = rig.serve("server", SHORT_LEASE);
    Shell shell = shell(server);
    shell.ok(
        "echo text > server-export/f; larder mount $SERVER m $FLAGS; larder pin m; larder unmount m");
    server.kill();
    assertThat(shell.ok("larder mount localhost:${SERVER#*:} m $FLAGS --offline; cat m/f"))
        .isEqualTo("text");
  }

  @Test
  void aMovedExportKeepsPinsAndContentButGetsNoPendingChange() {
    Server server = rig.serve("server", SHORT_LEASE);
    Relay relay = rig.relay(server.port());
    Shell shell = shell(server).with("RELAY", relay.address());
    shell.ok(
        """
        mkdir -p server-export/tree/below
        head -c 4M /dev/urandom > server-export/tree/large
        for n in $(seq 30); do head -c 60K /dev/urandom > server-export/tree/below/$n; done
        larder mount $RELAY m $FLAGS; larder pin m/tree; larder unmount m
        """);
    String cache = leavePending(shell, relay);
    server.terminate();
    // The changes keep size and mtime, so only a hash can find them.
    shell.ok(
        """
        cp -a server-export moved
        for file in large below/7; do
          printf changed | dd of=moved/tree/$file conv=notrunc status=none
          touch -r server-export/tree/$file moved/tree/$file
        done
        """);
    Server moved =
        rig.serve("moved", rig.dir("moved"), server.stateDir(), server.keyFile(), SHORT_LEASE);

    Result mount =
        shell.with("SERVER", moved.address()).run("larder mount $SERVER m $FLAGS; diff -r m moved");
    assertThat(mount.ok()).isEmpty();
    assertThat(mount.stderr()).contains("moved or copied", "unsent work for another export", cache);
    await().until(() -> status(shell).number("cache.pinned_bytes") > 5 << 20);
    assertThat(status(shell).bytesReceived()).isLessThan(500_000);
    assertThat(moved.export().resolve("d/late")).doesNotExist();

    // The original is served again, beside its copy, and the changes were for that.
    shell.ok("larder unmount m; cp -a server-state original-state");
    Server original =
        rig.serve(
            "original", server.export(), rig.dir("original-state"), server.keyFile(), SHORT_LEASE);
    shell
        .with("SERVER", original.address())
        .ok("larder mount $SERVER m $FLAGS; larder sync m; diff -r m server-export");
    assertThat(server.export().resolve("d/late")).hasContent("unsent");
  }

  @Test
  void theUnitMovesItsCacheOutOfReachOfCleaners() {
    Shell shell = rig.shell().with("MOVE", Rig.root().resolve("fs-cli/src/dist/move-cache"));
    shell.ok(
        """
        mkdir -p old/a/work old/b/work disk; echo one > old/a/work/1; echo two > old/b/work/1
        mount -t tmpfs none disk
        for again in 1 2; do
          "$MOVE" $PWD/old/a $PWD/lib/a; "$MOVE" $PWD/old/b $PWD/disk/b; "$MOVE" $PWD/old/c $PWD/lib/c
        done
        """);
    assertThat(shell.ok("cat old/[ab]/work/1; rm -r old; cat lib/a/work/1 disk/b/work/1"))
        .isEqualTo("one\ntwo\none\ntwo");
  }

  private Shell shell(Server server) {
    rig.dir("m");
    return rig.shell()
        .with("SERVER", server.address())
        .with("FLAGS", "--key-file server.key --timeout 1");
  }

  /** Returns the cache, in which the new file d/late waits. */
  private static String leavePending(Shell shell, Relay relay) {
    shell.ok(
        "larder mount $RELAY m $FLAGS --write-back; mkdir m/d; echo first > m/d/first; larder sync m");
    relay.silence();
    shell.ok("echo unsent > m/d/late");
    relay.refuse();
    shell.ok("larder unmount m");
    return shell.ok("echo $PWD/xdg/STATE/larder/caches/m-*");
  }

  private static Status status(Shell shell) {
    return new Status(JsonParser.parseString(shell.ok("larder status m --json")).getAsJsonObject());
  }
}
