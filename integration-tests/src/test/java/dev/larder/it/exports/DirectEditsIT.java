package dev.larder.it.exports;

import dev.larder.it.faults.Program;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Sample;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.AfterParameterizedClassInvocation;
import org.junit.jupiter.params.BeforeParameterizedClassInvocation;
import org.junit.jupiter.params.Parameter;
import org.junit.jupiter.params.ParameterizedClass;
import org.junit.jupiter.params.provider.MethodSource;

/** The direct edits that each kind of filesystem reports, or hides, in a way of its own. */
@ParameterizedClass
@MethodSource("filesystems")
class DirectEditsIT {
  @RegisterExtension static final Rig RIG = new Rig();

  private static Server server;
  private static Mount a;
  private static Mount b;
  private static int directories;

  @Parameter Filesystem filesystem;

  static List<Filesystem> filesystems() {
    return Sample.of(
        List.of(Filesystem.EXT4, Filesystem.TMPFS, Filesystem.OVERLAY),
        List.of(Filesystem.values()));
  }

  @BeforeParameterizedClassInvocation
  static void start(Filesystem filesystem) {
    Path disk = filesystem.mount(RIG, filesystem.name());
    server =
        RIG.serve(
            filesystem + "-server",
            RIG.dir(filesystem + "/export"),
            disk.resolve("state"),
            RIG.scratch().resolve("key"),
            Launch.DEFAULT);
    a = RIG.mount(filesystem + "-a", server);
    b = RIG.mount(filesystem + "-b", server);
  }

  @AfterParameterizedClassInvocation
  static void stop() {
    a.kill();
    b.kill();
    server.kill();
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

  /** In a new directory. */
  private static void python(String snippet) {
    String name = "test" + ++directories;
    Shell shell =
        RIG.shell()
            .with("A", a.path(name))
            .with("B", b.path(name))
            .with("E", server.export().resolve(name))
            .with("L", RIG.dir("local"));
    try (Program program = new Program(shell)) {
      program.run("A.mkdir()\n" + snippet);
    }
  }
}
