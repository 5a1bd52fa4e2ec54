package dev.larder.it.faults;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import java.io.UncheckedIOException;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Mount A loses its lease with files open that it has not fetched, and B changes them. */
class LapsedReaderIT {
  @RegisterExtension final Rig rig = new Rig();

  private Site site;
  private Program program;

  @Test
  void openFilesKeepTheirView() {
    changeFilesBehindA(Site.SERVER);
    // Long enough for the server to have cleaned up twice.
    program.run("time.sleep(1.2)");
    site.link().heal();
    program.run(
        """
        for fd in opened:
            same(contents(fd), old)
            os.close(fd)
        same((A / "rewritten").read_bytes(), b"new")
        """);
    awaitNoOldVersions();
  }

  @Test
  void theOldVersionsGoInTheEndAndReadingThemFails() {
    changeFilesBehindA(Site.SERVER.andJvm("-Dlarder.lapsedMillis=500"));
    awaitNoOldVersions();
    site.link().heal();
    program.run("for fd in opened: fails('ESTALE', os.pread, fd, 1, MIB)");
  }

  private void changeFilesBehindA(Launch server) {
    site = Site.of(rig, rig.serve("server", server), Launch.DEFAULT);
    program = site.program();
    // A file that is opened for writing is fetched only as it is read.
    program.run(
        """
        old, opened = noise(2 * MIB), []
        for name in ("rewritten", "edited", "deleted", "replaced"):
            (B / name).write_bytes(old)
            opened.append(os.open(A / name, O_RDWR))
        """);
    site.link().refuse();
    program.run(
        """
        (B / "rewritten").write_bytes(b"new")
        with open(B / "edited", "r+b") as file:
            file.seek(MIB)
            file.write(b"new")
        (B / "deleted").unlink()
        (B / "draft").write_bytes(b"new")
        (B / "draft").rename(B / "replaced")
        """);
  }

  private void awaitNoOldVersions() {
    Site.soon()
        .ignoreException(UncheckedIOException.class)
        .until(() -> Litter.filesUnder(site.server().stateDir().resolve("history")).isEmpty());
  }
}
