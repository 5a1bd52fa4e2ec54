package dev.larder.it.writeback;

import dev.larder.it.faults.Program;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Rig;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** A full export is never left with neither the old version of a file nor the new one. */
class FullServerIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void oldVersionsStayUntilAnUnrelatedDeletionMakesRoomForTheNew() {
    Site site = SmallExport.ofMebibytes(rig, 4);
    Program program = site.program();
    program.run(
        """
        def sync(path=A):
            fd = os.open(path, O_RDONLY)
            try:
                os.fsync(fd)
            finally:
                os.close(fd)
        NEW = noise(500 * KIB)
        for name in ("thesis", "report", "log", "unrelated"):
            (A / name).write_bytes(b"old")
        (A / "filler").write_bytes(noise(3900 * KIB, 1))
        (A / "report").rename(A / "aside")
        sync()

        (A / "thesis").rename(A / "thesis~")
        (A / "thesis").write_bytes(NEW)
        (A / "thesis~").unlink()
        (A / "report").write_bytes(NEW)
        fails("ENOSPC", sync, A / "report")
        (A / "aside").unlink()
        (A / "log.gz").write_bytes(NEW)
        (A / "log").unlink()
        (A / "unrelated").unlink()
        eventually((E / "unrelated").exists, False, 30)
        same([(E / name).read_bytes() for name in ("thesis~", "aside", "log")], [b"old"] * 3)
        """);
    // The next mount does not write back while these changes wait, and sends its own directly.
    site.a().kill();
    site.a().start();
    program.run(
        """
        eventually(lambda: "refused" in run("larder", "recover", A), True, 30)
        fails("ENOSPC", os.unlink, A / "thesis~")
        (A / "filler").unlink()
        eventually(lambda: sorted(os.listdir(E)), ["log.gz", "report", "thesis"], 50)
        eventually(lambda: outcome(sync), "ok", 30)
        same([path.read_bytes() == NEW for path in E.iterdir()], [True] * 3)
        """);
  }
}
