package dev.larder.it.semantics;

import org.junit.jupiter.api.Test;

/** Calls that few programs make, and that must not give wrong bytes or lose files. */
interface UnusualCallTests extends MountedTests {
  @Test
  default void copiesThatSkipHolesSeeWhatIsStoredThroughAMapping() {
    python(
        """
        copiers = {
            "cp": 'cp "$0" "$1"',
            "tar": 'tar -S -C "${0%/*}" -c tar | tar -x -C "${1%/*}"',
            "mv": 'mv "$0" "$1"',
        }
        for name, command in copiers.items():
            fd = os.open(A / name, O_RDWR | O_CREAT)
            os.ftruncate(fd, MIB)
            mapping = Mapping(fd, MIB)
            os.close(fd)
            mapping.write(300 * KIB, b"hello")
            run("bash", "-ec", command, A / name, L / name)
            same((L / name).read_bytes(), bytes(300 * KIB) + b"hello" + bytes(724 * KIB - 5))
            mapping.unmap()
        """);
  }

  @Test
  default void mknodMakesARegularFileThatIsNotLeftOpen() {
    python(
        """
        (A / "new").mkdir()
        for name in ("f", "new/f"):
            os.mknod(A / name, stat.S_IFREG | 0o640)
            same((E / name).stat().st_mode, stat.S_IFREG | 0o640)
            (A / name).write_bytes(noise(MIB))
            everywhere(name, noise(MIB))
        # An open file could not be evicted. The kernel ends an open only after its close.
        def evicts_nothing():
            return run("larder", "evict", A).strip().endswith("none of it was cached")
        assert not evicts_nothing()
        eventually(evicts_nothing, True)
        """);
  }

  @Test
  default void aWriteThatAsksNotToAppendGoesWhereItSays() {
    python(
        """
        RWF_NOAPPEND = 0x20
        def edit(path):
            fd = os.open(path, O_WRONLY | O_APPEND)
            result = outcome(os.pwritev, fd, [b"XY"], 5, RWF_NOAPPEND)
            os.pwrite(fd, b"end", 0)
            os.close(fd)
            return result, path.read_bytes()
        (L / "f").write_bytes(b"0123456789")
        expected = edit(L / "f")
        for writer in (A, B):
            (A / "f").write_bytes(b"012")
            (writer / "f").write_bytes(b"0123456789")
            same(edit(A / "f"), expected)
        """);
  }

  @Test
  default void anAppendAfterALockGoesToTheEndOfTheNewerVersion() {
    python(
        """
        for newer in (b"a longer one\\n", b"s\\n"):
            (A / "f").write_bytes(b"first\\n")
            fd = os.open(A / "f", O_WRONLY | O_APPEND)
            (B / "f").write_bytes(newer)
            fcntl.flock(fd, fcntl.LOCK_EX)
            for line in (b"one\\n", b"two\\n"):
                os.write(fd, line)
            os.close(fd)
            everywhere("f", newer + b"one\\ntwo\\n")
        """);
  }

  @Test
  default void anAppendAfterAReadPastTheEndOfANewerVersionLeavesNoHole() {
    python(
        """
        (A / "f").write_bytes(bytes(20000))
        fd = os.open(A / "f", O_RDWR | O_APPEND)
        (B / "f").write_bytes(b"new")
        fcntl.flock(fd, fcntl.LOCK_EX)
        same(os.pread(fd, 10, 8192), b"")
        os.write(fd, b" and more")
        os.close(fd)
        everywhere("f", b"new and more")
        """);
  }

  @Test
  default void aWriteThatAsksNotToAppendMayGoWhereTheFileOnceEnded() {
    python(
        """
        RWF_NOAPPEND = 0x20
        (A / "f").touch()
        (B / "f").write_bytes(b"0123")
        fd = os.open(A / "f", O_WRONLY | O_APPEND)
        written = outcome(os.pwritev, fd, [b"XY"], 0, RWF_NOAPPEND)
        os.close(fd)
        same((E / "f").read_bytes(), b"XY23" if written == "ok" else b"0123")
        """);
  }

  @Test
  default void sendfileWithoutAStatSendsAllOfAFileThatKeepsChanging() {
    python(
        """
        def version(size):
            return struct.pack("I", size) * (size // 4)
        def rewrite():
            for size in (8, 5000, 20000) * sample(25, 100):
                fd = os.open(B / "f", O_WRONLY)
                os.write(fd, version(size))
                os.ftruncate(fd, size)
                os.close(fd)
            (L / "done").touch()
        (B / "f").write_bytes(version(4))
        writer = fork(rewrite)
        while not (L / "done").exists():
            fd, sink = os.open(A / "f", O_RDONLY), os.memfd_create("sink")
            os.sendfile(sink, fd, 0, MIB)
            sent = contents(sink)
            same(sent, version(*struct.unpack_from("I", sent)))
            os.close(fd)
            os.close(sink)
        join(writer)
        """);
  }

  @Test
  default void aDefaultAclTakesThePlaceOfTheUmask() {
    python(
        """
        def fill(directory):
            (directory / "file").touch()
            os.mkfifo(directory / "fifo")
            os.mknod(directory / "node", stat.S_IFREG | 0o666)
            os.close(os.open(directory / "private", O_WRONLY | O_CREAT, 0o600))
            (directory / "sub").mkdir()
            (directory / "sub/below").touch()
        def modes(directory):
            return {str(path.relative_to(directory)): oct(path.stat().st_mode) for path in directory.rglob("*")}
        os.umask(0o027)
        for root in (E, L):
            for name in ("plain", "team"):
                (root / name).mkdir()
            run("setfacl", "-d", "-m", "g::rwx,o::r", root / "team")
        (E / "ready").touch()
        eventually((A / "ready").exists, True)
        for name in ("plain", "team"):
            fill(A / name)
            fill(L / name)
            same(modes(A / name), modes(L / name))
            same(modes(E / name), modes(L / name))
        """);
  }
}
