package dev.larder.it.semantics;

import org.junit.jupiter.api.Test;

/** The system calls on files, directories and names. */
interface FileCallTests extends MountedTests {

  @Test
  default void openFlags() {
    likeLocalDisk(
        """
        fails("ENOENT", os.open, "f", O_RDONLY)
        fd = os.open("f", O_CREAT | O_EXCL | O_WRONLY, 0o640)
        os.write(fd, b"0123456789")
        fails("EBADF", os.read, fd, 1)
        os.close(fd)
        fails("EEXIST", os.open, "f", O_CREAT | O_EXCL | O_WRONLY)
        same(contents(os.open("f", O_CREAT | O_RDONLY, 0o777)), b"0123456789")
        fails("EBADF", os.write, os.open("f", O_RDONLY), b"x")
        fd = os.open("f", O_RDWR | O_APPEND)
        os.lseek(fd, 0, os.SEEK_SET)
        os.write(fd, b"end")
        same(contents(fd), b"0123456789end")
        Path("g").write_bytes(b"long content")
        same(os.fstat(os.open("g", O_WRONLY | O_TRUNC)).st_size, 0)
        os.close(os.open("created-for-reading", O_CREAT | O_RDONLY, 0o600))
        os.symlink("target", "link")
        fails("ELOOP", os.open, "link", O_RDONLY | os.O_NOFOLLOW)
        os.close(os.open("link", O_CREAT | O_WRONLY))
        fails("ENOTDIR", os.open, "f", O_RDONLY | os.O_DIRECTORY)
        fails("EISDIR", os.open, ".", O_WRONLY)
        same(os.fstat(os.open("f", os.O_PATH)).st_size, 13)
        """);
  }

  @Test
  default void errnos() {
    likeLocalDisk(
        """
        os.makedirs("full/sub")
        os.mkdir("empty")
        Path("f").touch()
        os.symlink("loop", "loop")
        for call in (os.stat, os.unlink, os.rmdir, os.listdir, os.readlink):
            fails("ENOENT", call, "absent")
            fails("ENOTDIR", call, "f/child")
            fails("ELOOP", call, "loop/child")
            fails("ENAMETOOLONG", call, "n" * 256)
        for call in (os.mkdir, os.mkfifo, lambda name: os.symlink("t", name), lambda name: os.link("f", name)):
            fails("EEXIST", call, "f")
            fails("ENOENT", call, "absent/child")
            fails("ENAMETOOLONG", call, "n" * 256)
        fails("ENAMETOOLONG", os.open, "n" * 256, O_CREAT | O_WRONLY)
        fails("EISDIR", os.unlink, "empty")
        fails("ENOTDIR", os.rmdir, "f")
        fails("ENOTEMPTY", os.rmdir, "full")
        fails("ENOENT", os.rename, "absent", "f")
        fails("EISDIR", os.rename, "f", "empty")
        fails("ENOTDIR", os.rename, "empty", "f")
        fails("ENOTEMPTY", os.rename, "empty", "full")
        fails("EINVAL", os.rename, "full", "full/sub/inside")
        fails("EPERM", os.link, "empty", "second")
        fails("EINVAL", os.readlink, "f")
        fails("EISDIR", os.truncate, "empty", 0)
        fails("EINVAL", os.truncate, "f", -1)
        fails("EACCES", os.execv, "f", ["f"])
        """);
  }

  @Test
  default void seekWriteAndTruncate() {
    likeLocalDisk(
        """
        fd = os.open("f", O_CREAT | O_RDWR)
        os.write(fd, noise(300 * KIB))
        same(os.lseek(fd, 10, os.SEEK_END), 300 * KIB + 10)
        same(os.read(fd, 10), b"")
        os.write(fd, b"past the end")
        os.fsync(fd)
        # Shrinking and growing again must bring zeros, not the old bytes.
        os.ftruncate(fd, 130 * KIB + 1)
        os.ftruncate(fd, 280 * KIB)
        same(contents(fd), noise(300 * KIB)[: 130 * KIB + 1].ljust(280 * KIB, b"\\0"))
        os.close(fd)
        for number, size in enumerate((0, 1, 128 * KIB - 1, 128 * KIB, 128 * KIB + 1, MIB)):
            Path(f"cut{number}").write_bytes(noise(200 * KIB))
            os.truncate(f"cut{number}", size)
        """);
  }

  @Test
  default void renames() {
    likeLocalDisk(
        """
        for name in "fgh":
            Path(name).write_text(name)
        os.makedirs("d/sub")
        os.mkdir("empty")
        os.rename("f", "g")
        os.rename("g", "d/sub/g")
        os.rename("d", "empty")
        os.rename("empty/sub", "sub")
        os.rename("h", "h")
        os.link("h", "twin")
        os.rename("h", "twin")
        same(names("."), ["empty", "h", "sub", "twin"])
        same((os.stat("empty").st_nlink, os.stat("h").st_nlink), (2, 2))
        """);
  }

  @Test
  default void listingsRewindAndSurviveDeletion() {
    likeLocalDisk(
        """
        expected = sorted(f"{number:03}" + "n" * 100 for number in range(300))
        for name in expected:
            os.symlink("t", name)
        directory = os.open(".", O_RDONLY)
        same(names(directory), expected)
        Path("late").touch()
        same(names(directory), expected + ["late"])
        for entry in os.scandir("."):
            same(entry.is_symlink(), entry.name != "late")
            os.unlink(entry.name)
        same(names(directory), [])
        os.fsync(directory)
        same(run("ls", "-a").split(), [".", ".."])
        """);
  }

  @Test
  default void namesAreBytes() {
    likeLocalDisk(
        """
        odd = [b"\\xff\\xfe", b"\\xff\\xfd", b"caf\\xc3\\xa9", b"cafe\\xcc\\x81", b"caf\\xe9", b"n" * 255, b"\\xe9" * 255]
        odd += [b"line\\nbreak", b" space ", b"back\\\\slash", b"%s?*", b"CASE", b"case", b"...", b".fuse_hidden0001"]
        os.mkdir(b"\\xfd\\n")
        for name in odd:
            with open(b"\\xfd\\n/" + name, "xb") as file:
                file.write(name)
            os.symlink(name, name)
            os.setxattr(b"\\xfd\\n/" + name, b"user." + name[:200], name)
        os.rename(b"\\xfd\\n", b"\\xfc")
        same(names(b"\\xfc"), sorted(odd))
        """);
  }

  @Test
  default void namesAreBytesFromAMountInTheCLocale() {
    python(
        """
        odd = [b"\\xff", b"\\xfe", b"caf\\xc3\\xa9", b"cafe\\xcc\\x81", b"\\xe9" * 255]
        for name in odd:
            (B / os.fsdecode(name)).write_bytes(name)
        for root in (A, B, E):
            same(names(bytes(root)), sorted(odd))
        for name in odd:
            everywhere(os.fsdecode(name), name)
        """);
  }

  @Test
  default void linksAndSpecialFiles() {
    likeLocalDisk(
        """
        Path("f").write_bytes(b"one")
        os.link("f", "g")
        os.link("g", "h")
        Path("h").write_bytes(b"second")
        os.unlink("f")
        same((Path("g").read_bytes(), os.stat("g").st_nlink), (b"second", 2))
        os.symlink("/absolute/and/../dangling//", "absolute")
        os.symlink("t" * 4095, "long")
        os.link("long", "link-to-symlink", follow_symlinks=False)
        os.mknod("plain", stat.S_IFREG | 0o600)
        os.mknod("character", stat.S_IFCHR | 0o600, os.makedev(1, 3))
        os.mknod("block", stat.S_IFBLK | 0o600, os.makedev(259, 70000))
        os.mkfifo("fifo")
        writer = fork(Path("fifo").write_bytes, b"through the pipe")
        same(Path("fifo").read_bytes(), b"through the pipe")
        join(writer)
        listener, client = socket.socket(socket.AF_UNIX), socket.socket(socket.AF_UNIX)
        listener.bind("socket")
        listener.listen()
        client.connect("socket")
        client.send(b"hello")
        same(listener.accept()[0].recv(5), b"hello")
        """);
  }

  @Test
  default void fallocate() {
    likeLocalDisk(
        """
        def punch(fd, offset, length):
            keep_size_and_punch_hole = 3
            checked(libc.fallocate(fd, keep_size_and_punch_hole, ctypes.c_long(offset), ctypes.c_long(length)))

        fd = os.open("f", O_CREAT | O_RDWR)
        os.write(fd, noise(600 * KIB))
        os.fsync(fd)
        checked(libc.fallocate(fd, 0, ctypes.c_long(0), ctypes.c_long(MIB)))
        checked(libc.fallocate(fd, 1, ctypes.c_long(0), ctypes.c_long(2 * MIB)))
        same(os.fstat(fd).st_size, MIB)
        punch(fd, 100, 300 * KIB)
        same(os.pread(fd, 300 * KIB, 100), bytes(300 * KIB))
        """);
  }

  @Test
  default void trailingHolesAreKept() {
    likeLocalDisk(
        """
        fd = os.open("grown", O_CREAT | O_WRONLY)
        os.write(fd, b"start")
        os.ftruncate(fd, 5 * MIB + 1)
        os.close(fd)
        run("cp", "--sparse=always", "grown", "copy")
        run("dd", "if=/dev/zero", "of=zeros", "bs=64K", "count=20", "conv=sparse")
        """);
  }

  @Test
  default void sparseFilesStaySparse() {
    python(
        """
        def cached():
            return status(A)["cache"]["used_bytes"] + status(B)["cache"]["used_bytes"]

        before = cached()
        with cost(A) as upload, open(A / "f", "wb") as file:
            file.seek(100 * MIB)
            file.write(b"middle")
            file.truncate(256 * MIB)
        with cost(B) as download:
            run("cmp", B / "f", E / "f")
        same((E / "f").stat().st_size, 256 * MIB)
        same(os.pread(os.open(E / "f", O_RDONLY), 6, 100 * MIB), b"middle")
        assert upload["bytes_sent"] < MIB and download["bytes_received"] < MIB, (upload, download)
        assert all((root / "f").stat().st_blocks * 512 < MIB for root in (A, B, E))
        assert cached() - before < 2 * MIB
        """);
  }

  @Test
  default void statfsDescribesTheExportsDisk() {
    python(
        """
        mount, export = os.statvfs(A), os.statvfs(E)
        same(mount.f_blocks * mount.f_frsize, export.f_blocks * export.f_frsize)
        same(mount.f_namemax, 255)
        assert 0 < mount.f_bavail <= mount.f_bfree <= mount.f_blocks
        same(run("findmnt", "-no", "FSTYPE", "-T", A).strip(), "fuse.larder")
        """);
  }
}
