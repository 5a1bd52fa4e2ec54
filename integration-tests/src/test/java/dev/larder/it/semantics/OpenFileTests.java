package dev.larder.it.semantics;

import org.junit.jupiter.api.Test;

/** One mount is one machine: its processes share open files as on a local disk. */
interface OpenFileTests extends MountedTests {

  @Test
  default void descriptorsShareUnpublishedWrites() {
    likeLocalDisk(
        """
        Path("f").write_bytes(b"old")
        os.link("f", "twin")
        reader = os.open("f", O_RDONLY)
        first, second = os.open("f", O_WRONLY), os.open("twin", O_WRONLY)
        os.pwrite(first, b"one ", 0)
        os.pwrite(second, b"two", 4)
        same(contents(reader), b"one two")
        join(fork(lambda: same(Path("twin").read_bytes(), b"one two")))
        os.truncate("f", 5)
        same((os.fstat(reader).st_size, os.stat("twin").st_size), (5, 5))
        """);
  }

  @Test
  default void mappingsAndDescriptorsAgree() {
    likeLocalDisk(
        """
        Path("f").write_bytes(bytes(8192))
        fd = os.open("f", O_RDWR)
        mapping = mmap.mmap(fd, 0)

        def other_process():
            theirs = mmap.mmap(os.open("f", O_RDWR), 0)
            theirs[:6] = b"mapped"

        join(fork(other_process))
        os.pwrite(fd, b"written", 5000)
        same((mapping[:6], mapping[5000:5007], os.pread(fd, 6, 0)), (b"mapped", b"written", b"mapped"))
        mapping.flush()
        """);
  }

  @Test
  default void writesThroughAMappingAfterCloseArrive() {
    python(
        """
        (A / "f").write_bytes(bytes(MIB))
        fd = os.open(A / "f", O_RDWR)
        mapping = Mapping(fd, MIB)
        os.close(fd)
        mapping.write(500 * KIB, b"late")
        mapping.unmap()
        expected = bytes(500 * KIB) + b"late" + bytes(524 * KIB - 4)
        same((A / "f").read_bytes(), expected)
        # The kernel tells of the last unmap in the background.
        eventually((B / "f").read_bytes, expected)
        everywhere("f", expected)
        """);
  }

  @Test
  default void parallelAppendsLoseNoLine() {
    python(
        """
        def append(mark):
            held = os.open(A / "log", O_CREAT | O_WRONLY | O_APPEND)
            for number in range(100):
                os.write(held, b"held %d %d\\n" % (mark, number))

        def append_and_close(mark):
            for number in range(25):
                with open(A / "log", "ab") as file:
                    file.write(b"closed %d %d\\n" % (mark, number))

        join(*[fork(call, mark) for call in (append, append_and_close) for mark in range(4)])
        lines = (B / "log").read_bytes().splitlines()
        same((len(lines), len(set(lines))), (500, 500))
        everywhere("log", (E / "log").read_bytes())
        """);
  }

  @Test
  default void renamedWhileOpenForWriting() {
    likeLocalDisk(
        """
        os.mkdir("d")
        Path("d/existing").write_bytes(b"old")
        for name in ("new", "existing"):
            fd = os.open(f"d/{name}", O_CREAT | O_WRONLY)
            os.write(fd, b"before ")
            os.rename(f"d/{name}", f"d/{name}-moved")
            os.rename("d", "e")
            os.write(fd, b"after")
            os.close(fd)
            os.rename("e", "d")
        """);
  }

  @Test
  default void replacedWhileOpenForWriting() {
    likeLocalDisk(
        """
        Path("existing").write_bytes(b"old")
        for name in ("new", "existing"):
            fd = os.open(name, O_CREAT | O_RDWR)
            os.write(fd, b"doomed")
            Path("replacement").write_bytes(b"replacement")
            os.rename("replacement", name)
            os.write(fd, b" still")
            same(contents(fd), b"doomed still")
            os.close(fd)
        """);
  }

  @Test
  default void unlinkedWhileOpenForWriting() {
    likeLocalDisk(
        """
        os.mkdir("d")
        Path("d/existing").write_bytes(noise(MIB))
        descriptors = [os.open(name, O_CREAT | O_RDWR) for name in ("d/new", "d/existing")]
        for fd in descriptors:
            os.write(fd, b"before ")
        os.unlink("d/new")
        os.unlink("d/existing")
        same(names("d"), [])
        os.rmdir("d")
        os.mkdir("d")
        Path("d/new").write_bytes(b"successor")
        same(contents(descriptors[1]), b"before " + noise(MIB)[7:])
        for fd in descriptors:
            os.write(fd, b"after")
            os.ftruncate(fd, 12)
            os.fchmod(fd, 0o600)
            os.fsync(fd)
            same((contents(fd), os.fstat(fd).st_nlink), (b"before after", 0))
            os.close(fd)
        """);
  }

  @Test
  default void writesThroughAnUnlinkedNameReachTheOtherLink() {
    likeLocalDisk(
        """
        fd = os.open("f", O_CREAT | O_WRONLY)
        os.write(fd, b"before ")
        os.link("f", "twin")
        os.unlink("f")
        os.write(fd, b"after")
        os.close(fd)
        """);
  }

  @Test
  default void aDeletedOpenFileShowsNowhere() {
    python(
        """
        (A / "d").mkdir()
        (A / "d/f").write_bytes(b"data")
        readers = [os.open(root / "d/f", O_RDONLY) for root in (A, B)]
        os.unlink(A / "d/f")
        same([names(root / "d") for root in (A, B, E)], [[], [], []])
        os.rmdir(B / "d")
        same([contents(fd) for fd in readers], [b"data", b"data"])
        """);
  }

  @Test
  default void editorsSavesLeaveNoLitter() {
    likeLocalDisk(
        """
        Path("f").write_bytes(b"version 1")
        # A probe file, to learn whether the directory is writable.
        fd = os.open("4913", O_CREAT | O_EXCL | O_WRONLY)
        os.fchown(fd, os.getuid(), os.getgid())
        os.close(fd)
        os.unlink("4913")
        # The original becomes the backup.
        os.rename("f", "f~")
        Path("f").write_bytes(b"version 2")
        os.unlink("f~")
        # A temporary file is renamed over the original, even before it is closed.
        fd = os.open(".f.tmp", O_CREAT | O_EXCL | O_WRONLY, 0o600)
        os.write(fd, b"version 3")
        os.link("f", "f.bak")
        os.rename(".f.tmp", "f")
        os.close(fd)
        run("sed", "-i", "s/3/4/", "f")
        same(names("."), ["f", "f.bak"])
        """);
  }
}
