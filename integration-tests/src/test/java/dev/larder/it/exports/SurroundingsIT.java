package dev.larder.it.exports;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Program;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Shell;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** The directories under a running server change, in ways that inotify does not report. */
class SurroundingsIT {
  @RegisterExtension static final Rig RIG = new Rig();
  private static Site site;
  private final Program program = site.program();

  @BeforeAll
  static void start() {
    site =
        Site.of(RIG, RIG.serve("server"), Launch.with("--timeout", "4s", "--validate", "always"));
  }

  @Test
  void aFilesystemThatIsMountedInsideTheExportShowsUntilItIsUnmounted() {
    program.run(
        """
        (B / "a disk").mkdir()
        (B / "a disk/covered").touch()
        same(names(B / "a disk"), ["covered"])
        run("mount", "-t", "tmpfs", "tmpfs", E / "a disk")
        (E / "a disk/mounted").touch()
        eventually(lambda: names(B / "a disk"), ["mounted"], seconds=2)
        (B / "a disk/new").write_bytes(b"new")
        same(names(E / "a disk"), ["mounted", "new"])
        run("umount", "--lazy", E / "a disk")
        eventually(lambda: names(B / "a disk"), ["covered"], seconds=2)
        """);
  }

  @Test
  void aFileThatIsMountedInsideTheExportShowsEditsOfItsSource() {
    program.run(
        """
        (B / "bound").write_bytes(b"covered")
        (L / "source").write_bytes(b"one")
        run("mount", "--bind", L / "source", E / "bound")
        eventually((B / "bound").read_bytes, b"one", seconds=2)
        time.sleep(0.1)
        same((B / "bound").read_bytes(), b"one")
        (L / "source").write_bytes(b"two")
        eventually((B / "bound").read_bytes, b"two", seconds=2)
        run("umount", "--lazy", E / "bound")
        eventually((B / "bound").read_bytes, b"covered", seconds=2)
        """);
  }

  @Test
  void validateAlwaysSeesEveryStoreWhileTheFileIsStillMapped() {
    program.run(
        """
        (E / "memory").mkdir()
        run("mount", "-t", "tmpfs", "tmpfs", E / "memory")
        for name in ("mapped", "memory/mapped"):
            (E / name).write_bytes(b"0")
            eventually((A / name).exists, True)
            with open(E / name, "r+b") as file, mmap.mmap(file.fileno(), 0) as mapping:
                for store in (b"1", b"2", b"3"):
                    mapping[:] = store
                    same((A / name).read_bytes(), store)
                # For a file that it has open, the mount asks only for the attributes.
                with open(A / name, "rb"):
                    mapping[:] = b"4"
                    same((A / name).read_bytes(), b"4")
        run("umount", "--lazy", E / "memory")
        """);
  }

  @Test
  void aReplacedExportIsRefusedUntilItIsBack() {
    site.shell().ok("mv \"$E\" \"$E.old\"; cp -a \"$E.old\" \"$E\"");
    try {
      program.fails("EHOSTDOWN", "(A / 'astray').mkdir()");
      site.shell().ok("[ ! -e \"$E.old/astray\" ]");
      assertRefused("the export was moved, replaced or deleted");
    } finally {
      site.shell().ok("rm -r \"$E\"; mv \"$E.old\" \"$E\"");
    }
    assertServedAgain();
  }

  @Test
  void aStateDirectoryThatIsGoneIsRefusedUntilItIsBack() {
    Shell shell = site.shell().with("STATE", site.server().stateDir());
    shell.ok("mv \"$STATE\" \"$STATE.old\"");
    try {
      assertRefused("the state directory was moved, replaced or deleted");
    } finally {
      shell.ok("rm -rf \"$STATE\"; mv \"$STATE.old\" \"$STATE\"");
    }
    assertServedAgain();
  }

  private static void assertRefused(String reason) {
    Site.soon().until(() -> !site.b().status().connected());
    Site.soon().untilAsserted(() -> assertThat(site.server().log()).contains(reason));
    Site.soon().untilAsserted(() -> assertThat(site.b().log()).contains(reason));
  }

  private void assertServedAgain() {
    Site.soon().until(() -> site.a().status().connected() && site.b().status().connected());
    program.run("data = os.urandom(9); (A / 'back').write_bytes(data); everywhere('back', data)");
  }
}
