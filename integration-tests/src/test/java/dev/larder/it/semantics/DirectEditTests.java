package dev.larder.it.semantics;

import org.junit.jupiter.api.Test;

/** The export is a plain directory: edits made there reach the mounts within a second. */
interface DirectEditTests extends MountedTests {

  @Test
  default void anEditThatKeepsSizeAndMtimeIsSeen() {
    python(
        """
        (A / "f").write_bytes(b"version 0")
        for turn in range(1, 6):
            everywhere("f", b"version %d" % (turn - 1))
            before = (E / "f").stat()
            with open(E / "f", "r+b") as file:
                file.write(b"version %d" % turn)
            os.utime(E / "f", ns=(before.st_atime_ns, before.st_mtime_ns))
            for root in (A, B):
                eventually((root / "f").read_bytes, b"version %d" % turn, seconds=1)
        """);
  }

  @Test
  default void anEditIsSeenWhileOthersKeepComing() {
    python(
        """
        import threading
        (A / "f").write_bytes(b"version 0")
        done = threading.Event()
        def churn():
            while not done.wait(0.002):
                (E / "busy").write_bytes(b"again")
        threading.Thread(target=churn, daemon=True).start()
        for turn in range(1, 6):
            same((B / "f").read_bytes(), b"version %d" % (turn - 1))
            with open(E / "f", "r+b") as file:
                file.write(b"version %d" % turn)
            eventually((B / "f").read_bytes, b"version %d" % turn, seconds=1)
            time.sleep(0.1)
        done.set()
        """);
  }

  @Test
  default void namesAndAttributesAreSeen() {
    python(
        """
        (A / "d/sub").mkdir(parents=True)
        for name in ("d/sub/f", "gone", "replaced", "mode"):
            (A / name).write_bytes(b"old")
        same_tree(B, E)
        fails("ENOENT", os.stat, B / "new")
        (E / "new").write_bytes(b"new")
        os.unlink(E / "gone")
        os.mkdir(E / "gone")
        (E / "temporary").write_bytes(b"replacement")
        os.rename(E / "temporary", E / "replaced")
        os.chmod(E / "mode", 0o600)
        os.setxattr(E / "mode", "user.note", b"direct")
        os.rename(E / "d", E / "moved")
        time.sleep(1)
        for root in (A, B):
            same_tree(root, E, times=True)
        (E / "moved/sub/f").write_bytes(b"edited after the move")
        eventually((B / "moved/sub/f").read_bytes, b"edited after the move", seconds=1)
        """);
  }

  @Test
  default void anEditThroughAHardLinkInAnUnvisitedDirectoryIsSeen() {
    python(
        """
        (E / "unvisited").mkdir()
        (A / "f").write_bytes(b"old")
        os.link(E / "f", E / "unvisited/twin")
        time.sleep(1)
        same((B / "f").read_bytes(), b"old")
        (E / "unvisited/twin").write_bytes(b"new")
        eventually((B / "f").read_bytes, b"new", seconds=1)
        """);
  }

  @Test
  default void aReaderGetsItsVersionOrEstaleAndNeverAMix() {
    python(
        """
        size = 48 * MIB
        (E / "f").write_bytes(b"o" * size)
        eventually(lambda: [path.stat().st_size for path in B.iterdir()], [size])
        fd = os.open(B / "f", O_RDONLY)
        same(os.pread(fd, 1, 0), b"o")
        with open(E / "f", "r+b") as file:
            for offset in reversed(range(0, size, MIB)):
                os.pwrite(file.fileno(), b"n" * MIB, offset)
        for offset in range(0, size, MIB):
            try:
                same(set(os.pread(fd, 4096, offset)), set(b"o"))
            except OSError as error:
                same(error.errno, errno.ESTALE)
        time.sleep(1)
        same((B / "f").read_bytes(), b"n" * size)
        """);
  }
}
