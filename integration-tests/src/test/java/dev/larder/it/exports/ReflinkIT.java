package dev.larder.it.exports;

import dev.larder.it.faults.Program;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** A copy shares its source's blocks where the export's disk can do that. */
class ReflinkIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void aCopyTakesNoRoomAndDoesNotFollowItsSource() {
    Path disk = Filesystem.XFS.mount(rig, "disk");
    Server server =
        rig.serve(
            "server",
            rig.dir("disk/export"),
            disk.resolve("state"),
            rig.scratch().resolve("key"),
            Launch.DEFAULT);
    Mount mount = rig.mount("a", server);
    Shell shell =
        rig.shell()
            .with("A", mount.dir())
            .with("B", mount.dir())
            .with("E", server.export())
            .with("L", rig.dir("local"));
    new Program(shell)
        .run(
            """
            def shared(name):
                FS_IOC_FIEMAP, SYNC, SHARED, most = 0xC020660B, 1, 0x2000, 200
                call = bytearray(struct.pack("QQIIII", 0, 1 << 62, SYNC, 0, most, 0) + bytes(56 * most))
                with open(E / name) as file: fcntl.ioctl(file, FS_IOC_FIEMAP, call)
                extents = struct.iter_unpack("QQQ16xI12x", call[32:])
                return sum(length for _, _, length, flags in extents if flags & SHARED)
            import struct
            data = noise(8 * MIB + 5)
            (A / "f").write_bytes(data)
            (A / "replaced").write_bytes(b"before")
            for name in "new", "replaced":
                run("cp", A / "f", A / name)
                same(shared(name), 8 * MIB)
            with open(A / "f", "r+b") as file: file.write(b"changed")
            for name in "new", "replaced": everywhere(name, data)
            """);
  }
}
