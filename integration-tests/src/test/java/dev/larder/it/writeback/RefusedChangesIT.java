package dev.larder.it.writeback;

import dev.larder.it.faults.Program;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Rig;
import java.time.Duration;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** A change that the server has refused keeps its place among the others. */
class RefusedChangesIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void nothingOvertakesOrUndoesItAndItsErrorEndsWithIt() {
    Site site = SmallExport.ofMebibytes(rig, 4);
    Program program = site.program();
    program.run(
        """
        def sync(path):
            fd = os.open(path, O_RDONLY)
            try:
                os.fsync(fd)
            finally:
                os.close(fd)
        def refuse(name):
            (E / "filler").write_bytes(noise(3 * MIB, 1))
            (A / name).write_bytes(noise(2 * MIB))
            fails("ENOSPC", sync, A / name)
        def exchange(one, other):
            checked(libc.renameat2(-100, bytes(one), -100, bytes(other), 2))
        for name in ("big", "small"):
            (A / name).write_bytes(b"old")
        sync(A)
        refuse("big")
        fails("ENOSPC", exchange, A / "big", A / "small")
        fails("ENOSPC", exchange, A / "small", A / "big")
        fails("ENOSPC", os.chmod, A / "big", 0o4755)
        fails("ENOSPC", os.setxattr, A / "big", "user.checked", b"yes")
        same((E / "big").stat().st_mode & 0o4000, 0)
        (E / "filler").unlink()
        eventually(lambda: outcome(sync, A / "big"), "ok", 30)
        same((E / "big").read_bytes(), noise(2 * MIB))
        (A / "big").unlink(); sync(A)
        refuse("small")
        (A / "small").rename(A / "aside")
        (A / "small").mkdir()
        (A / "small/inside").write_bytes(b"waits")
        fails("ENOSPC", sync, A / "small/inside")
        run("larder", "recover", A, "--extract", L / "out")
        same((L / "out/small/inside").read_bytes(), b"waits")
        """);
    site.a().kill();
    site.a().start();
    program.run(
        """
        assert "an earlier mount's changes" in run("larder", "status", A)
        (A / "direct").mkdir()
        assert (E / "direct").is_dir()
        (E / "filler").unlink()
        eventually((E / "small/inside").exists, True, 30)
        same((E / "aside").read_bytes(), noise(2 * MIB))
        """);
  }

  @Test
  @Tag("long")
  void slowRetriesDoNotStarveTheChangesBehindThem() {
    Site site = SmallExport.ofMebibytes(rig, 2);
    Program program = site.program();
    program.run(
        "(A / 'd').mkdir(); os.fsync(os.open(A, O_RDONLY)); (E / 'filler').write_bytes(noise(1900 * KIB))");
    // One pass over the refused files then takes longer than the longest pause between retries.
    site.link().roundTrip(Duration.ofSeconds(1));
    program.run(
        """
        for number in range(50):
            (A / "d" / str(number)).write_bytes(noise(900 * KIB, number))
        (A / "d/last").mkdir()
        eventually((E / "d/last").exists, True, 55)
        """);
  }
}
