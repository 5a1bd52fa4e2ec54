package dev.larder.it.semantics;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Job;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Topology;
import java.nio.file.Path;
import java.time.Duration;
import org.junit.jupiter.api.Test;

/** The server keeps each mount inside the export, and out of the other mounts' way. */
class ServerIT extends MountedSuite {
  /**
   * In the export, a link to ../../outside leads to a real directory. On a mount it leads nowhere,
   * so only the server could follow it.
   */
  private static final String OUTSIDE =
      """
      outside = E / "../../outside"
      outside.mkdir(exist_ok=True)
      for name in ("f", "secret"):
          (outside / name).write_bytes(b"secret")

      def outside_state():
          times = [path.stat().st_ctime_ns for path in (outside, outside / "f")]
          return describe(outside, times=True), times

      def exchange(first, second):
          current_directory, rename_exchange = -100, 2
          checked(libc.renameat2(
              current_directory, bytes(first), current_directory, bytes(second), rename_exchange))

      untouched = outside_state()
      """;

  private static final Duration PATIENCE = Duration.ofSeconds(60);

  @Override
  Topology start(Rig rig) {
    Server server =
        rig.serve(
            "server",
            rig.dir("deep/export"),
            rig.scratch().resolve("state"),
            rig.scratch().resolve("key"),
            TwoMountSuite.SERVER);
    return new Topology(server, server, rig.mount("a", server), rig.mount("b", server));
  }

  private void withoutTouchingTheOutside(String script) {
    python(OUTSIDE + script + "same(outside_state(), untouched)\n");
  }

  @Test
  void aSymlinkInTheExportIsOnlyText() {
    withoutTouchingTheOutside(
        """
        os.symlink("../../outside", A / "link")
        same((E / "link/secret").read_bytes(), b"secret")
        same(os.readlink(B / "link"), "../../outside")
        fails("ENOENT", os.stat, B / "link/secret")
        os.lchown(B / "link", 1234, 1234)
        os.utime(B / "link", (1, 1), follow_symlinks=False)
        os.unlink(B / "link")
        """);
  }

  @Test
  void aCloseDoesNotFollowASymlinkSwappedIn() {
    withoutTouchingTheOutside(
        """
        for swapped, target in (("d", "../../outside"), ("e/f", "../../../outside/f")):
            directory = swapped[0]
            (A / directory).mkdir()
            (A / directory / "f").write_bytes(b"inside")
            writers = [os.open(A / directory / name, O_CREAT | O_WRONLY) for name in ("f", "new")]
            for fd in writers:
                os.write(fd, b"overwritten")
            os.symlink(target, E / f"{directory}-link")
            exchange(E / swapped, E / f"{directory}-link")
            for fd in writers:
                outcome(os.close, fd)
        """);
  }

  @Test
  void symlinksSwappedInMidRequestLeadNowhere() {
    withoutTouchingTheOutside(
        """
        def swap_until_stopped():
            while not (L / "stop").exists():
                exchange(E / "d", E / "d-link")
                exchange(E / "e/f", E / "e/f-link")
                time.sleep(0.001)

        def read(path):
            assert path.read_bytes() != b"secret"

        def list_names(path):
            assert "secret" not in os.listdir(path.parent)

        calls = [
            read,
            list_names,
            lambda path: path.write_bytes(b"inside"),
            lambda path: os.chmod(path, 0o600),
            lambda path: os.chown(path, 1234, 1234),
            lambda path: os.utime(path, (1, 1)),
            lambda path: os.truncate(path, 2),
            lambda path: os.setxattr(path, "user.a", b"x"),
            lambda path: os.link(path, path.with_name("twin")),
            lambda path: os.rename(path.with_name("twin"), path.with_name("moved")),
            lambda path: os.unlink(path.with_name("moved")),
            lambda path: os.unlink(path.with_name("secret")),
            lambda path: os.mkdir(path.with_name("sub")),
            lambda path: os.rmdir(path.with_name("sub")),
        ]
        for directory in "de":
            (A / directory).mkdir()
            (A / directory / "f").write_bytes(b"inside")
        os.symlink("../../outside", E / "d-link")
        os.symlink("../../../outside/f", E / "e/f-link")
        swapper = fork(swap_until_stopped)
        try:
            outcomes = {outcome(call, A / path) for _ in range(sample(15, 40)) for path in ("d/f", "e/f") for call in calls}
        finally:
            (L / "stop").touch()
        join(swapper)
        assert {"ok", "ENOENT"} <= outcomes, outcomes
        """);
  }

  @Test
  void aStalledUploadHoldsUpNoOtherFileAndIsCleanedUpWhenItsMountDies() {
    Sandbox sandbox = sandbox();
    sandbox.bash("mkdir \"$A/slow\" \"$A/quick\"; echo old > \"$A/slow/f\"");
    Relay relay = rig().relay(topology().serverA().port());
    Mount slow =
        rig().mount("slow", relay.address(), topology().serverA().keyFile(), Launch.DEFAULT);
    Job writer =
        sandbox
            .with("FILE", slow.path(sandbox.name() + "/slow/f"))
            .startPython(
                """
                fd = os.open(os.environ["FILE"], O_WRONLY)
                os.write(fd, noise(40 * MIB))
                input()
                """);
    await().atMost(PATIENCE).until(() -> stagedKib() > 1024);
    relay.silence();
    writer.send("");

    sandbox.python(
        """
        (A / "quick/f").write_bytes(noise(MIB))
        everywhere("quick/f", noise(MIB))
        everywhere("slow/f", b"old\\n")
        """);
    assertThat(writer.isAlive()).isTrue();

    slow.kill();
    relay.close();
    await().atMost(PATIENCE).until(() -> stagedKib() < 1024);
    assertThat(sandbox.bash("cat \"$E/slow/f\"")).isEqualTo("old");
  }

  private long stagedKib() {
    Path staging = topology().serverA().stateDir().resolve("staging");
    return Long.parseLong(
        rig().shell().exec("du", "-sk", staging.toString()).stdout().split("\t")[0]);
  }
}
