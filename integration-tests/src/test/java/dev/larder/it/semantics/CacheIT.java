package dev.larder.it.semantics;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Topology;
import java.time.Duration;
import org.junit.jupiter.api.Test;

/** Eviction and the size bound. Mount A's cache holds three of the files here, but not four. */
class CacheIT extends MountedSuite {
  private static final String HELPERS =
      """
      SIZE, LIMIT = 4 * MIB, 15 * MIB

      def create(*files):
          for name in files:
              (B / name).write_bytes(noise(SIZE, name))

      def read(*files, alone=True):
          for name in files:
              fd = os.open(A / name, O_RDONLY)
              # Make the cache answer, not the kernel's pages.
              os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
              same(contents(fd), noise(SIZE, name))
              os.close(fd)
              if alone:
                  closes_done(A)

      def downloads(*files):
          with cost(A) as spent:
              read(*files)
          return round(spent["bytes_received"] / SIZE)

      """;

  @Override
  Topology start(Rig rig) {
    Server server = rig.serve("server");
    return new Topology(
        server, server, rig.mount("a", server, "--cache-size", "15M"), rig.mount("b", server));
  }

  @Override
  public void python(String script) {
    Mount a = topology().a();
    sandbox().with("CACHE", a.cacheDir()).with("MOUNT_PID", a.pid()).python(HELPERS + script);
  }

  @Test
  void theFileClosedLongestAgoGoesFirst() {
    python(
        """
        create("p", "q", "r", "s")
        held = os.open(A / "p", O_RDONLY)
        contents(held)
        read("q", "r")
        os.close(held)
        read("s")
        same(downloads("p", "r", "s"), 0)
        same(downloads("q"), 1)
        """);
  }

  @Test
  void openAndUnsentFilesAreNeverEvicted() {
    python(
        """
        create("open", "p", "q", "r")
        reader = os.open(A / "open", O_RDONLY)
        contents(reader)
        writer = os.open(A / "unsent", O_CREAT | O_WRONLY)
        os.write(writer, noise(SIZE, "unsent"))
        read("p", "q", "r")
        same(downloads("open", "unsent"), 0)
        os.close(writer)
        everywhere("unsent", noise(SIZE, "unsent"))
        """);
  }

  @Test
  void theBoundHoldsForTheWholeDirectoryAtAllTimes() {
    python(
        """
        def disk_use():
            total = 0
            for top, _, files in os.walk(os.environ["CACHE"]):
                for path in [top] + [os.path.join(top, name) for name in files]:
                    with contextlib.suppress(FileNotFoundError):
                        total += os.lstat(path).st_blocks * 512
            return total

        def is_running(thread):
            with contextlib.suppress(OSError):
                return (thread / "stat").read_text().rpartition(") ")[2][0] == "R"

        def frozen_disk_use():
            # A walk of a moving directory could count a file and its successor.
            pid = int(os.environ["MOUNT_PID"])
            os.kill(pid, signal.SIGSTOP)
            try:
                eventually(lambda: any(map(is_running, Path(f"/proc/{pid}/task").iterdir())), False)
                return disk_use()
            finally:
                os.kill(pid, signal.SIGCONT)

        def write_small_files():
            for number in range(150):
                (A / f"small{number}").write_bytes(b"x")

        def write_and_read_a_larger_file():
            (A / "large").write_bytes(noise(2 * LIMIT))
            same((A / "large").read_bytes(), noise(2 * LIMIT))

        create(*"pqrst")
        workers = [fork(lambda: read(*"pqrstpqrst", alone=False)), fork(write_small_files), fork(write_and_read_a_larger_file)]
        peak = 0
        while any(running(pid) for pid in workers):
            peak = max(peak, frozen_disk_use())
            time.sleep(0.02)
        join(*workers)
        assert LIMIT / 2 < peak <= LIMIT, peak
        same(status(A)["cache"]["limit_bytes"], LIMIT)
        everywhere("large", noise(2 * LIMIT))
        """);
  }

  @Test
  void withNothingToEvictAWriteFailsAndItsHandleNeverPublishes() {
    python(
        """
        create(*"pqr")
        readers = [os.open(A / name, O_RDONLY) for name in "pqr"]
        for fd in readers:
            contents(fd)
        # One writer can spill to the server, so it takes many to use up the last room.
        for number in range(200):
            name = f"f{number}"
            (B / name).write_bytes(b"old")
            writer = os.open(A / name, O_WRONLY)
            result = outcome(os.write, writer, noise(127 * KIB))
            if result != "ok":
                break
        same(result, "ENOSPC")
        for fd in readers:
            os.close(fd)
        assert outcome(os.fsync, writer) != "ok"
        assert outcome(os.close, writer) != "ok"
        closes_done(A)
        everywhere(name, b"old")
        """);
    assertThat(topology().a().log()).contains("--cache-size");
  }

  @Test
  void contentAndOrderSurviveARemountAndAServerRestart() {
    Sandbox sandbox = sandbox();
    sandbox.python(HELPERS + "create(*'pqrs'); read(*'pqrp')");
    assertThat(topology().a().unmount()).isZero();
    topology().serverA().terminate();
    topology().serverA().start();
    topology().a().start();
    sandbox.python(
        HELPERS
            + """
            read("s")
            same(downloads("p", "r"), 0)
            same(downloads("q"), 1)
            """);
  }

  @Test
  void anEditMadeWhileUnmountedIsSeenThoughSizeAndMtimeAreTheSame() {
    Sandbox sandbox = sandbox();
    sandbox.bash("echo old > \"$A/f\"; cp -p \"$A/f\" \"$L/f\"");
    topology().a().unmount();
    sandbox.bash("echo new > \"$E/f\"; touch -r \"$L/f\" \"$E/f\"");
    topology().a().start();
    assertThat(sandbox.bash("cat \"$A/f\"")).isEqualTo("new");
  }

  @Test
  void theCacheIsPrivateToItsUser() {
    assertThat(rig().shell().exec("stat", "-c", "%a", topology().a().cacheDir().toString()).ok())
        .isEqualTo("700");
  }

  @Test
  void aCacheInUseRefusesASecondProcess() {
    Result refusal = mountWithTheCacheOfA(topology().serverA());
    assertThat(refusal.exitCode()).isNotZero();
    assertThat(refusal.stderr()).contains("in use").hasLineCount(1);
  }

  @Test
  void aCacheRefusesAnotherExport() {
    Server other = rig().serve("other");
    topology().a().unmount();
    try {
      Result refusal = mountWithTheCacheOfA(other);
      assertThat(refusal.exitCode()).isNotZero();
      assertThat(refusal.stderr()).contains("export").hasLineCount(1);
    } finally {
      topology().a().start();
    }
  }

  private Result mountWithTheCacheOfA(Server server) {
    return rig()
        .shell()
        .within(Duration.ofSeconds(30))
        .larder(
            "mount",
            server.address(),
            rig().dir("second").toString(),
            "--foreground",
            "--key-file",
            server.keyFile().toString(),
            "--cache-dir",
            topology().a().cacheDir().toString());
  }
}
