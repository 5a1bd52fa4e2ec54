package dev.larder.it.faults;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Files that stay open while their mount loses its server, and are then locked or renamed. */
class OpenAcrossFaultsIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void aLockFindsAMovedFileAndARenameDoesNotHideAFailedWrite() {
    Site site = Site.of(rig, rig.serve("server", Site.SERVER), Launch.DEFAULT);
    Program program = site.program();
    program.run(
        """
        (B / "x/y").mkdir(parents=True)
        for name in ("moved", "target"):
            (B / name).write_bytes(b"old")
        moved = os.open(A / "moved", O_RDWR)
        same(contents(moved), b"old")
        (B / "moved").rename(B / "x/y/moved")
        """);
    site.server().kill();
    site.server().start();
    program.run(
        """
        (B / "x/y/moved").write_bytes(b"new")
        fcntl.flock(moved, fcntl.LOCK_EX)
        same(contents(moved), b"new")
        temporary = os.open(A / "temporary", O_CREAT | O_WRONLY)
        os.write(temporary, b"written under the lock")
        """);
    site.link().refuse();
    program.run("fcntl.flock(os.open(B / 'x/y/moved', O_RDONLY), fcntl.LOCK_EX)");
    site.link().heal();
    program.run(
        """
        eventually(lambda: outcome(os.utime, A), "ok")
        fails("EIO", os.rename, A / "temporary", A / "target")
        same((B / "target").read_bytes(), b"old")
        """);
  }
}
