package dev.larder.it.exports;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Topology;
import dev.larder.it.semantics.QuickTwoMountSuite;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;

/** The promises between two mounts, with the export and the state on one kind of filesystem. */
abstract class ExportSuite extends QuickTwoMountSuite {
  private final Filesystem filesystem;

  ExportSuite(Filesystem filesystem) {
    this.filesystem = filesystem;
  }

  @Override
  protected Topology start(Rig rig, Launch launch) {
    Path disk = filesystem.mount(rig, "disk");
    Server server =
        rig.serve(
            "server",
            rig.dir("disk/export"),
            disk.resolve("state"),
            rig.scratch().resolve("key"),
            launch);
    return new Topology(server, server, rig.mount("a", server), rig.mount("b", server));
  }

  @Test
  void everyStoreThroughAMappingInTheExportShowsOnceItIsClosed() {
    python(
        """
        for size in (4 * KIB, 300 * KIB):
            name = f"mapped{size}"
            (A / name).write_bytes(bytes(size))
            with open(E / name, "r+b") as file, mmap.mmap(file.fileno(), 0) as mapping:
                mapping[:5] = b"first"
                os.chmod(E / name, 0o600)
                time.sleep(0.2)
                same((B / name).read_bytes()[:5], b"first")
                mapping[:5] = b"again"
            eventually(lambda: (B / name).read_bytes()[:5], b"again", seconds=2)
        """);
  }

  @Test
  void aStoreToAPageThatWasReadFirstShows() {
    python(
        """
        (A / "f").write_bytes(b"old")
        with open(E / "f", "r+b") as file, mmap.mmap(file.fileno(), 0) as mapping:
            same(mapping[:], b"old")
            mapping[:] = b"new"
        eventually((A / "f").read_bytes, b"new", seconds=2)
        """);
  }

  @Test
  void aCloseNeverOverwritesTheFileThatReusedItsInode() {
    python(
        """
        (A / "draft").write_bytes(b"draft")
        fd = os.open(A / "draft", O_WRONLY)
        os.write(fd, b"DRAFT, edited")
        time.sleep(0.1)
        os.unlink(E / "draft")
        for number in range(20):
            (E / f"other{number}").write_bytes(b"unrelated")
        os.close(fd)
        same({path.read_bytes() for path in E.iterdir()}, {b"unrelated"})
        same([restore(A / "draft", item) for item in conflicts(A / "draft")], [b"DRAFT, edited"])
        """);
  }

  @Test
  void aCloseFollowsARenameThatTheServerHasNotSeen() {
    python(
        """
        (A / "d").mkdir()
        (A / "d/f").write_bytes(b"old")
        fd = os.open(A / "d/f", O_WRONLY)
        os.write(fd, b"new")
        (E / "un/seen").mkdir(parents=True)
        os.rename(E / "d/f", E / "un/seen/g")
        os.close(fd)
        same((E / "un/seen/g").read_bytes(), b"new")
        """);
  }
}
