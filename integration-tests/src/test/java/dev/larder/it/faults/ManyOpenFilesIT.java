package dev.larder.it.faults;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

@Tag("long")
class ManyOpenFilesIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void thousandsOfUncachedFilesCanBeOpenAndWritten() {
    // In memory, since each publish syncs.
    rig.shell().ok("mkdir memory; mount -t tmpfs none memory");
    var server =
        rig.serve(
            "server",
            rig.dir("memory/export"),
            rig.scratch().resolve("memory/state"),
            rig.scratch().resolve("server.key"),
            Launch.DEFAULT);
    Program program = Site.of(rig, server, Launch.DEFAULT).program();
    program.run(
        """
        import resource
        resource.setrlimit(resource.RLIMIT_NOFILE, (8192, 8192))
        paths = [f"many/{number}" for number in range(4500)]
        (E / "many").mkdir()
        for path in paths:
            with open(E / path, "wb") as file:
                file.write(b"start")
                file.seek(128 * KIB)
                file.write(b"end")
        eventually((A / "many").exists, True)
        pool = ThreadPoolExecutor(4)
        files = list(pool.map(lambda path: os.open(A / path, O_RDWR), paths))
        list(pool.map(lambda fd: os.pwrite(fd, b"E", 128 * KIB), files))
        """);
    program.run(
        """
        list(pool.map(os.fsync, files))
        same({(E / path).read_bytes() for path in paths}, {b"start".ljust(128 * KIB, b"\\0") + b"End"})
        """);
  }
}
