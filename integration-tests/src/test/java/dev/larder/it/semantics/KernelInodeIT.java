package dev.larder.it.semantics;

import dev.larder.it.faults.Program;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Topology;
import org.junit.jupiter.api.Test;

/** The kernel's inodes stay for as long as they can, also across a restart of the server. */
class KernelInodeIT extends MountedSuite implements KernelInodeTests, LockLifeTests {
  @Override
  Topology start(Rig rig) {
    return Topology.oneServer(rig, Launch.DEFAULT, Launch.DEFAULT);
  }

  @Test
  void aRestartKeepsMountsAndWorkingDirectoriesButNoOutdatedName() {
    try (Program program = new Program(sandbox().shell())) {
      program.run(
          TOOLS
              + """
              (A / "d/below").mkdir(parents=True)
              (A / "covered").mkdir()
              (A / "moved").mkdir()
              for name in ("f", "gone", "replaced", "watched"):
                  (A / name).write_bytes(b"old")
              (L / "cover").write_bytes(b"cover")
              mounts = contextlib.ExitStack()
              mounts.enter_context(bound(L / "cover", A / "f"))
              mounts.enter_context(bound(L, A / "covered"))
              os.chdir(A / "d/below")
              heard = watch(A / "watched")
              names(A)
              """);
      topology().serverA().kill();
      program.run(
          """
          (E / "gone").rename(E / "elsewhere")
          (E / "moved").rename(E / "moved away")
          (E / "new").write_bytes(b"new")
          (E / "new").rename(E / "replaced")
          """);
      topology().serverA().start();
      program.run(
          """
          (A / "d/after").mkdir()
          with mounts:
              for name in ("gone", "moved"):
                  fails("ENOENT", os.open, A / name, os.O_PATH)
              same((A / "replaced").read_bytes(), b"new")
              same((A / "f").read_bytes(), b"cover")
              same((A / "covered/cover").read_bytes(), b"cover")
              same(os.getcwd(), str(A / "d/below"))
              (A / "watched").write_bytes(b"new")
              same(heard(), MODIFY)
          """);
    }
  }

  @Test
  void anIsolatingMountKeepsItsInodesToo() {
    Mount isolating = rig().mount("isolating", topology().serverA(), "--isolate");
    Sandbox sandbox = sandbox();
    sandbox
        .with("A", isolating.path(sandbox.name()))
        .python(
            TOOLS
                + """
                for name in ("f", "watched"):
                    (B / name).write_bytes(b"old")
                heard = watch(A / "watched")
                (L / "cover").write_bytes(b"cover")
                with bound(L / "cover", A / "f"):
                    same((A / "f").read_bytes(), b"cover")
                (A / "watched").write_bytes(b"new")
                same(heard(), MODIFY)
                """);
    isolating.unmount();
  }

  @Test
  void aStatAfterAnEarlierRetryIsNotStale() {
    python(
        """
        import threading
        (A / "p").mkdir()
        (A / "p/f").write_bytes(b"0")
        for number in range(2, 6):
            (B / f"p/{number}").write_bytes(bytes(number))
        same((A / "p/f").stat().st_size, 1)
        frozen = status(B)["pid"]
        for number in range(2, 5):
            names(B / "p")
            freeze(frozen)
            try:
                # This holds the kernel's lock on p while the server waits for B.
                blocker = fork(os.mkdir, A / f"p/waits{number}")
                eventually((E / f"p/waits{number}").exists, True)
                os.rename(E / f"p/{number}", E / "p/f")
                (E / f"told{number}").touch()
                eventually((A / f"told{number}").exists, True)
                time.sleep(0.5)
                threading.Timer(0.3, os.kill, [frozen, signal.SIGCONT]).start()
                same((A / "p/f").stat().st_size, number)
            finally:
                os.kill(frozen, signal.SIGCONT)
            join(blocker)
        """);
  }
}
