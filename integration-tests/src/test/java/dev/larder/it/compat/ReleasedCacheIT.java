package dev.larder.it.compat;

import static dev.larder.it.compat.Snippets.PATIENCE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Job;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import java.time.Duration;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.Parameter;
import org.junit.jupiter.params.ParameterizedClass;
import org.junit.jupiter.params.provider.MethodSource;

/** Today's mount takes over a cache that a released mount has left. */
@ExtendWith(Release.class)
@ParameterizedClass
@MethodSource("dev.larder.it.compat.Build#releases")
class ReleasedCacheIT {
  private static final long MIB = 1 << 20;

  @RegisterExtension final Rig rig = new Rig();

  @Parameter Build release;

  private Server server;
  private Relay link;
  private Mount mount;
  private Snippets python;

  @Test
  void copiesListingsAndPinsServeOfflineAndAreNotFetchedAgain() {
    startTheRelease();
    python.run(
        """
        (A / "pinned").mkdir()
        (A / "pinned/f").write_bytes(noise(2 * MIB, 1))
        (A / "cached").write_bytes(noise(2 * MIB, 2))
        """);
    rig.shell().exec(release.launcher().toString(), "pin", "a/pinned").ok();
    String readAll =
        """
        same((names(A), names(A / "pinned")), (["cached", "pinned"], ["f"]))
        same((A / "pinned/f").read_bytes(), noise(2 * MIB, 1))
        same((A / "cached").read_bytes(), noise(2 * MIB, 2))
        """;
    python.run(readAll);
    mount.unmount();

    link.refuse();
    mount.start(Build.TODAY.launch().andFlags("--offline"));
    python.run(readAll);

    upgradeServer();
    long before = link.bytesToClient();
    link.heal();
    await().atMost(PATIENCE).until(() -> mount.status().connected());
    python.run(readAll);
    assertThat(link.bytesToClient() - before).as("bytes fetched").isLessThan(MIB);

    // Only a pin fetches a new file unasked, and holds it against an eviction.
    python.run(
        """
        (L / "new").write_bytes(noise(2 * MIB, 3))
        os.rename(L / "new", E / "pinned/new")
        eventually(lambda: status(A)["cache"]["pinned_bytes"] >= 4 * MIB, True, 30)
        run("larder", "evict", A)
        """);
    link.refuse();
    python.run(
        """
        same((A / "pinned/f").read_bytes(), noise(2 * MIB, 1))
        same((A / "pinned/new").read_bytes(), noise(2 * MIB, 3))
        """);
  }

  @Test
  void aPublishIsFinishedAndUnclosedWorkIsKept() {
    killInAClose(true);
  }

  @Test
  @Tag("long")
  void aPublishIsFinishedOnTheReleasesServerToo() {
    killInAClose(false);
  }

  private void killInAClose(boolean upgradesServer) {
    startTheRelease();
    Job writer =
        python.start(
            """
            for name in ("closing", "unclosed"):
                (A / name).write_bytes(noise(MIB))
            unclosed = os.open(A / "unclosed", O_WRONLY)
            os.write(unclosed, b"unclosed")
            created = os.open(A / "created", O_WRONLY | O_CREAT)
            os.write(created, noise(3 * MIB, 1))
            closing = os.open(A / "closing", O_WRONLY)
            os.write(closing, b"closing")
            pause("written")
            os.close(closing)
            """);
    writer.awaitLine("written", PATIENCE);
    link.refuse();
    writer.send("");
    await().atMost(PATIENCE).until(() -> isInClose(writer));
    await().atMost(PATIENCE).until(mount::hasNotedAPublish);
    mount.kill();
    assertThat(writer.await(PATIENCE).exitCode()).isNotZero();

    if (upgradesServer) {
      upgradeServer();
    }
    link.heal();
    mount.start(Build.TODAY.launch());
    python.run(
        """
        closed = b"closing" + noise(MIB)[7:]
        eventually((E / "closing").read_bytes, closed, 30)
        everywhere("closing", closed)
        everywhere("unclosed", noise(MIB))
        listing = lambda: json.loads(run("larder", "recover", A, "--json"))
        kinds = lambda: sorted((item["path"], item["kind"]) for item in listing())
        eventually(kinds, [("created", "unpublished"), ("unclosed", "unpublished")])
        expected = {"created": noise(3 * MIB, 1), "unclosed": b"unclosed" + noise(MIB)[8:]}
        for item in listing():
            run("larder", "recover", A, "--restore", str(item["id"]), "--to", L / item["path"])
            same((L / item["path"]).read_bytes(), expected[item["path"]])
        same(listing(), [])
        """);
  }

  @Test
  @Tag("long")
  void theWorkOfAFailedCloseIsStillKept() {
    startTheRelease("--timeout", "4s");
    Job writer =
        python.start(
            """
            (A / "f").write_bytes(b"old content")
            fd = os.open(A / "f", O_WRONLY)
            os.write(fd, b"new")
            pause("written")
            fails("EHOSTDOWN", os.close, fd)
            """);
    writer.awaitLine("written", PATIENCE);
    link.refuse();
    writer.send("");
    writer.await(PATIENCE).ok();
    mount.unmount();

    link.heal();
    mount.start(Build.TODAY.launch());
    python.run(
        """
        [item] = json.loads(run("larder", "recover", A, "--json"))
        same((item["path"], item["kind"], item["whole"]), ("f", "unpublished", True))
        run("larder", "recover", A, "--restore", str(item["id"]), "--to", L / "f")
        same((L / "f").read_bytes(), b"new content")
        everywhere("f", b"old content")
        """);
  }

  private void startTheRelease(String... mountFlags) {
    // The next server waits out the lease of a killed mount.
    server = rig.serve("server", release.launch().andLease(Duration.ofSeconds(3)));
    link = rig.relay(server.port());
    mount = rig.mount("a", link.address(), server.keyFile(), release.launch().andFlags(mountFlags));
    python = new Snippets(rig, mount.dir(), mount.dir(), server.export());
  }

  private void upgradeServer() {
    server.terminate();
    server.start(server.launch().andLauncher(Build.TODAY.launcher()));
  }

  /** The call's number comes first, and 3 is that of close on x86-64. */
  private boolean isInClose(Job program) {
    return rig.shell().ok("cat /proc/" + program.pid() + "/syscall").startsWith("3 ");
  }
}
