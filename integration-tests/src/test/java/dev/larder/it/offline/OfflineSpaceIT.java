package dev.larder.it.offline;

import dev.larder.it.harness.Rig;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** File managers ask {@code statfs} before they copy. */
class OfflineSpaceIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void theFreeSpaceIsWhatCanBeWritten() {
    Laptop laptop = Laptop.alone(rig, "--cache-size", "30M");
    laptop
        .program()
        .run(
            """
            def free(path=A):
                space = os.statvfs(path)
                assert space.f_bavail <= space.f_bfree <= space.f_blocks, space
                return space.f_bavail * space.f_frsize
            (A / "cached").write_bytes(noise(2 * MIB)); run("larder", "sync", A)
            run("larder", "pin", A / "cached"); names(A)
            assert free() > 30 * MIB
            """);
    laptop.leave();
    laptop.program().run("assert 8 * MIB < free() <= 10 * MIB, free()");
    laptop.killAndMountOffline();
    laptop
        .program()
        .run(
            """
            assert 8 * MIB < free() <= 10 * MIB, free()
            assert os.statvfs(A).f_ffree > 1000
            (A / "first").write_bytes(noise(4 * MIB))
            assert 4 * MIB < free() <= 6 * MIB, free()
            rest = free()
            (A / "rest").write_bytes(noise(rest, 1))
            assert free() < MIB, free()
            fails("ENOSPC", (A / "more").write_bytes, noise(MIB, 2))
            fd, punch_hole = os.open(A / "cached", O_RDWR), 3
            fails("ENOSPC", lambda: checked(libc.fallocate(fd, punch_hole, ctypes.c_long(0), ctypes.c_long(4096))))
            outcome(os.close, fd)
            """);
    laptop.site().link().heal();
    laptop
        .program()
        .run(
            """
            eventually(lambda: free() > 30 * MIB, True, 40)
            same((E / "rest").read_bytes(), noise(rest, 1))
            """);
  }
}
