package dev.larder.it.semantics;

import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Topology;
import org.junit.jupiter.api.Test;

/**
 * Ordinary calls at awkward moments. Mount A's cache is small, so that big files stay unfetched.
 */
class RaceIT extends MountedSuite {
  @Override
  Topology start(Rig rig) {
    Server server = rig.serve("server");
    return new Topology(
        server, server, rig.mount("a", server, "--cache-size", "2M"), rig.mount("b", server));
  }

  @Test
  void aFileThatIsSyncedAsItGrowsMayPassTheCache() {
    python(
        """
        data = noise(8 * MIB)
        fd = os.open(A / "f", os.O_WRONLY | os.O_CREAT | os.O_DSYNC)
        for offset in range(0, len(data), 256 * KIB):
            os.write(fd, data[offset : offset + 256 * KIB])
        os.close(fd)
        everywhere("f", data)
        """);
  }

  @Test
  void aHandledSignalDoesNotFailAClose() {
    python(
        """
        import signal
        signal.signal(signal.SIGHUP, lambda *unused: None)
        data, parent = noise(16 * MIB), os.getpid()

        def pester():
            for _ in range(100):
                os.kill(parent, signal.SIGHUP)
                time.sleep(0.01)

        child = fork(pester)
        (B / "f").write_bytes(data)
        join(child)
        same((E / "f").read_bytes(), data)
        """);
  }

  @Test
  void aSaveByRenameNeverHidesTheFileFromItsOwnMount() {
    python(
        """
        def save():
            for _ in range(sample(50, 150)):
                (B / "new").write_bytes(b"text")
                os.rename(B / "new", B / "f")

        (B / "f").write_bytes(b"text")
        child = fork(save)
        while running(child):
            same((B / "f").read_bytes(), b"text")
        join(child)
        """);
  }

  @Test
  void aReaderOutlastsADirectAppendChmodAndRename() {
    python(
        """
        def append(path):
            with open(path, "ab") as file:
                file.write(b"more")

        data = noise(6 * MIB)
        for name, change in (
            ("appended", append),
            ("restricted", lambda path: path.chmod(0o600)),
            ("renamed", lambda path: path.rename(E / "elsewhere")),
        ):
            (B / name).write_bytes(b"older" * MIB)
            (A / name).read_bytes()
            (E / name).write_bytes(data)
            eventually(lambda: (A / name).stat().st_size, len(data))
            fd = os.open(A / name, O_RDONLY)
            change(E / name)
            same(contents(fd), data)
            os.close(fd)
        """);
  }

  /** A write moves the file's times first, and its size once it has copied the bytes. */
  @Test
  void aReaderOutlastsADirectAppendThatIsHalfMade() {
    python(
        """
        data = noise(6 * MIB)
        (E / "log").write_bytes(data)
        (E / "line").write_bytes(b"more")
        os.utime(E / "log", (5, 5))
        eventually(lambda: outcome(os.stat, B / "line"), "ok")
        eventually(lambda: [path.stat().st_mtime for path in A.glob("log")], [5])
        fd = os.open(A / "log", O_RDONLY)
        with open(B / "line", "r+b") as file:
            line = Mapping(file.fileno(), 4)
        log = os.open(E / "log", O_WRONLY | O_APPEND)
        frozen = status(B)["pid"]
        freeze(frozen)
        try:
            # The write stalls where it copies its bytes, which only B can supply.
            writer = fork(libc.write, log, ctypes.c_void_p(line.address), 4)
            eventually(lambda: os.fstat(log).st_mtime == 5, False)
            same(os.fstat(log).st_size, len(data))
            reader = fork(lambda: same(os.pread(fd, MIB, 5 * MIB), data[5 * MIB :]))
            time.sleep(1)
        finally:
            os.kill(frozen, signal.SIGCONT)
        join(writer, reader)
        same((E / "log").read_bytes(), data + b"more")
        same(contents(fd), data)
        """);
  }

  @Test
  void pagesThatOutliveTheirCopyAreNotMixedWithAnEditedFile() {
    python(
        """
        (B / "f").write_bytes(b"o" * 16 * MIB)
        with open(A / "f", "rb") as file:
            file.read(5 * MIB)
        closes_done(A)
        fd = os.open(A / "f", O_RDONLY)
        with open(E / "f", "r+b") as file:
            for offset in (4 * MIB, 14 * MIB, 16 * MIB):
                os.pwrite(file.fileno(), b"n", offset)
        seen = set()
        for offset in (4 * MIB, 14 * MIB):
            try:
                seen.add(os.pread(fd, 1, offset))
            except OSError as error:
                same(error.errno, errno.ESTALE)
        assert len(seen) <= 1, seen
        """);
  }

  @Test
  void aLongerDirectRewriteIsNotTakenForAnAppend() {
    python(
        """
        (B / "f").write_bytes(noise(4 * MIB, 1))
        fd = os.open(A / "f", O_RDWR)
        (E / "f").write_bytes(noise(5 * MIB, 2))
        fails("ESTALE", os.pread, fd, 100, MIB)
        """);
  }

  @Test
  void timesSetRightAfterAnEmptyCreateShowAtOnce() {
    python(
        """
        names(A)
        for number in range(20):
            writer = os.open(B / str(number), os.O_WRONLY | os.O_CREAT)
            reader = os.open(B / str(number), O_RDONLY)
            os.close(writer)
            os.utime(B / str(number), (5, 5))
            same((A / str(number)).stat().st_mtime, 5)
            os.close(reader)
        """);
  }

  @Test
  void twoMountsLockTheirOwnDeletedTemporaryFiles() {
    python(
        """
        import fcntl
        for root, name in ((A, "a"), (B, "b")):
            (root / name).mkdir()
            fd = os.open(root / name / "temporary", os.O_RDWR | os.O_CREAT)
            os.unlink(root / name / "temporary")
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
            second = os.open(f"/proc/self/fd/{fd}", O_RDWR)
            fails("EAGAIN", fcntl.flock, second, fcntl.LOCK_EX | fcntl.LOCK_NB)
        """);
  }

  @Test
  void aDirectoryThatAnotherMountMovedCanBeRenamedWhileInUse() {
    python(
        """
        for name in "ptu":
            (A / name).mkdir()
        (A / "p/f").write_bytes(b"kept")
        fd = os.open(A / "p/f", O_RDONLY)
        os.rename(B / "p", B / "t/s")
        os.rename(A / "t/s", A / "u/s")
        everywhere("u/s/f", b"kept")
        same(names(A / "t"), [])
        same(contents(fd), b"kept")
        """);
  }

  @Test
  void namesCanBeMadeInADirectoryWhoseOldNameTheKernelCannotDropYet() {
    python(
        """
        (A / "p/d").mkdir(parents=True)
        os.chdir(A / "p/d")
        names(B / "p")
        frozen = status(B)["pid"]
        freeze(frozen)
        try:
            # This holds the kernel's lock on p while the server waits for B.
            children = [fork(os.mkdir, A / "p/waits")]
            eventually((E / "p/waits").exists, True)
            os.rename(E / "p/d", E / "moved")
            time.sleep(0.5)
            children.append(fork(os.mkdir, "made"))
            eventually((E / "moved/made").exists, True, 5)
        finally:
            os.kill(frozen, signal.SIGCONT)
        join(*children)
        """);
  }

  @Test
  void aDirectoryThatAnotherMountHasJustMovedCanBeWalked() {
    python(
        """
        for name in "pq":
            (A / name).mkdir()
        (A / "p/d").mkdir()
        (A / "p/d/f").write_bytes(b"kept")
        def keep_locked(directory):
            while not (L / "done").exists():
                (directory / "busy").mkdir()
                (directory / "busy").rmdir()
        children = [fork(keep_locked, A / name) for name in "pq"]
        try:
            for old, new in ["pq", "qp"] * sample(20, 50):
                os.rename(B / old / "d", B / new / "d")
                same((A / new / "d/f").read_bytes(), b"kept")
                fails("ENOENT", os.stat, A / old / "d/f")
        finally:
            (L / "done").touch()
            join(*children)
        """);
  }
}
