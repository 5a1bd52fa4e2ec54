package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** The export, the server's state and mount A's cache are each on a small tmpfs of their own. */
class SpaceIT {
  @RegisterExtension static final Rig RIG = new Rig();

  private static Site site;
  private final Program program = site.program();

  @BeforeAll
  static void start() {
    Server server =
        RIG.serve(
            "server",
            tmpfs("export", "96m"),
            tmpfs("state", "96m").resolve("state"),
            RIG.scratch().resolve("key"),
            Site.SERVER);
    Path cache = tmpfs("cache", "32m").resolve("cache");
    site = Site.of(RIG, server, cache, Launch.with("--cache-size", "8M"));
  }

  @AfterEach
  void empty() {
    program.close();
    site.shell().ok("rm -f {export,state,cache}/ballast \"$A\"/*");
    Litter.awaitNone(site.server());
  }

  @Test
  void aFullStateDiskDoesNotLimitTheExport() {
    program.run("(A / 'f').write_bytes(noise(MIB)); names(B)");
    fill("state", "0");
    program.run(
        """
        (A / "f").write_bytes(noise(2 * MIB, 1))
        (A / "new").write_bytes(noise(5 * MIB, 2))
        everywhere("f", noise(2 * MIB, 1))
        everywhere("new", noise(5 * MIB, 2))
        eventually(lambda: names(E), ["f", "new"])
        """);
  }

  @ParameterizedTest
  @ValueSource(strings = {"export", "export state"})
  void aFullServerDiskGivesEnospcAndLeavesTheOldVersion(String disks) {
    program.run("(A / 'f').write_bytes(noise(MIB)); names(B)");
    List.of(disks.split(" ", -1)).forEach(disk -> fill(disk, "256K"));
    program.fails("ENOSPC", "(A / 'f').write_bytes(noise(2 * MIB, 1))");
    program.fails("ENOSPC", "with open(A / 'f', 'ab') as file: file.write(noise(2 * MIB))");
    program.fails("ENOSPC", "(A / 'new').write_bytes(noise(2 * MIB, 1))");
    program.run(
        """
        everywhere("f", noise(MIB))
        assert not (E / "new").exists() or (E / "new").read_bytes() == b""
        """);
    site.shell().ok("rm -f {export,state,cache}/ballast");
    program.run("(A / 'f').write_bytes(b'fits'); everywhere('f', b'fits')");
    discardKeptWork("f", "new");
  }

  @Test
  void anAppendThatTravelsWithItsPublishNeedsRoomInTheExportOnly() {
    String append = "with open(A / 'f', 'ab') as file: file.write(noise(600 * KIB, 1))";
    program.run("(A / 'f').write_bytes(noise(MIB))");
    fill("state", "256K");
    program.run(append);
    fill("export", "256K");
    program.fails("ENOSPC", append);
    program.run("everywhere('f', noise(MIB) + noise(600 * KIB, 1))");
    discardKeptWork("f");
  }

  @Test
  void filesCanBeReadAndDeletedWhileBothServerDisksAreFull() {
    program.run("(B / 'f').write_bytes(noise(MIB))");
    fill("export", "0");
    fill("state", "0");
    program.run(
        """
        eventually(lambda: names(B), ["ballast", "f"], seconds=1)
        same((A / "f").read_bytes(), noise(MIB))
        os.unlink(A / "f")
        same(names(B), ["ballast"])
        """);
  }

  @Test
  void aFullCacheDiskGivesEnospcAndLeavesTheOldVersion() {
    // With nothing in the cache, no eviction can make room.
    site.shell().ok("larder evict \"$A\"");
    program.run("(B / 'f').write_bytes(noise(MIB))");
    fill("cache", "0");
    program.fails("ENOSPC", "(A / 'f').write_bytes(noise(2 * MIB, 1))");
    program.run("everywhere('f', noise(MIB))");
    site.shell().ok("rm -f {export,state,cache}/ballast");
    program.run("(A / 'f').write_bytes(b'fits'); everywhere('f', b'fits')");
    discardKeptWork("f");
  }

  @Test
  void aFileLargerThanTheCacheIsWrittenAndReadWithinTheBound() {
    program.run(
        """
        def used():
            paths = (os.path.join(top, name) for top, _, files in os.walk("cache/cache") for name in ["."] + files)
            return sum(blocks(path) for path in paths) * 512

        def blocks(path):
            with contextlib.suppress(FileNotFoundError):
                return os.lstat(path).st_blocks
            return 0

        most = 0
        with open(A / "large", "wb", buffering=0) as file:
            for piece in range(40):
                same(file.write(noise(MIB, piece)), MIB)
                most = max(most, used())
        for root in (E, A):
            with open(root / "large", "rb", buffering=0) as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
                for piece in range(40):
                    same(file.read(MIB), noise(MIB, piece))
                    most = max(most, used())
                same(file.read(), b"")
        assert 0 < most <= 8 * MIB, most
        """);
  }

  private void discardKeptWork(String... names) {
    for (String name : names) {
      for (Site.Kept item : site.kept(name)) {
        assertThat(item.kind()).isEqualTo("unpublished");
        site.shell().with("ID", item.id()).ok("larder recover \"$A\" --discard \"$ID\"");
      }
    }
  }

  private static void fill(String disk, String leaving) {
    site.shell()
        .with("BALLAST", disk + "/ballast")
        .with("LEAVING", leaving)
        .ok("! cat /dev/zero > \"$BALLAST\"; truncate -s \"-$LEAVING\" \"$BALLAST\"");
  }

  private static Path tmpfs(String name, String size) {
    Path dir = RIG.dir(name);
    RIG.shell().exec("mount", "-t", "tmpfs", "-o", "size=" + size, "tmpfs", dir.toString()).ok();
    return dir;
  }
}
