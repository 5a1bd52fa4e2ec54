package dev.larder.it.semantics;

import org.junit.jupiter.api.Test;

/** Owners, modes, times and extended attributes. These tests need root. */
interface AttributeTests extends MountedTests {

  @Test
  default void nanosecondTimes() {
    likeLocalDisk(
        """
        NOW, OMIT = (1 << 30) - 1, (1 << 30) - 2

        def utimens(name, atime, mtime):
            current_directory = -100
            checked(libc.utimensat(current_directory, name, struct.pack("4q", *atime, *mtime), 0))
            return os.stat(name).st_atime_ns, os.stat(name).st_mtime_ns

        Path("f").write_bytes(b"data")
        os.mkdir("d")
        for name in (b"f", b"d"):
            same(utimens(name, (1, 123456789), (2, 987654321)), (1123456789, 2987654321))
            same(utimens(name, (3, 1), (0, OMIT)), (3000000001, 2987654321))
            same(utimens(name, (0, OMIT), (-5, 7)), (3000000001, -4999999993))
            atime, mtime = utimens(name, (0, OMIT), (0, NOW))
            assert atime == 3000000001 and abs(mtime - time.time_ns()) < 60 * 10**9
            same(utimens(name, (0, OMIT), (1 << 33, 5))[1], (1 << 33) * 10**9 + 5)
        os.symlink("f", "link")
        os.utime("link", ns=(7, 8), follow_symlinks=False)
        same(os.lstat("link").st_mtime_ns, 8)
        """);
  }

  @Test
  default void changesMoveTimesForward() {
    likeLocalDisk(
        """
        os.mkdir("d")
        changes = [
            ("d", lambda: Path("d/f").write_bytes(b"data")),
            ("d/f", lambda: Path("d/f").write_bytes(b"data")),
            ("d/f", lambda: os.truncate("d/f", 1)),
            ("d", lambda: os.rename("d/f", "d/g")),
            ("d", lambda: os.unlink("d/g")),
        ]
        for name, change in changes:
            os.utime(name, (1, 1))
            change()
            assert os.stat(name).st_mtime > time.time() - 60, name
        """);
  }

  @Test
  default void attributesSetWhileWritingSurviveTheClose() {
    likeLocalDisk(
        """
        Path("existing").write_bytes(b"old")
        for name in ("new", "existing"):
            fd = os.open(name, O_CREAT | O_WRONLY | O_TRUNC, 0o600)
            os.write(fd, b"data")
            os.fchown(fd, 1234, 5678)
            os.fchmod(fd, 0o2751)
            os.setxattr(fd, "user.note", b"set while open")
            os.utime(fd, ns=(5, 1234567890123456789))
            os.close(fd)
            same(os.stat(name).st_mtime_ns, 1234567890123456789)
        """);
  }

  @Test
  default void publishingKeepsLinksOwnerModeAndXattrs() {
    likeLocalDisk(
        """
        Path("f").write_bytes(b"old")
        os.link("f", "twin")
        os.chown("f", 1234, 5678)
        os.chmod("f", 0o4750)
        os.setxattr("f", "user.note", b"kept")
        Path("f").write_bytes(noise(MIB))
        """);
  }

  @Test
  default void userXattrs() {
    likeLocalDisk(
        """
        Path("f").touch()
        os.mkdir("d")
        for name in ("f", "d"):
            fails("ENODATA", os.getxattr, name, "user.a")
            fails("ENODATA", os.setxattr, name, "user.a", b"", os.XATTR_REPLACE)
            os.setxattr(name, "user.a", b"\\0binary\\xff", os.XATTR_CREATE)
            fails("EEXIST", os.setxattr, name, "user.a", b"", os.XATTR_CREATE)
            os.setxattr(name, "user.empty", b"")
            os.setxattr(name, "user.big", noise(2000))
            same(os.getxattr(name, "user.big"), noise(2000))
            fails("ERANGE", lambda: checked(libc.getxattr(name.encode(), b"user.big", bytes(8), 8)))
            os.removexattr(name, "user.big")
            fails("ENODATA", os.removexattr, name, "user.big")
            same(sorted(os.listxattr(name)), ["user.a", "user.empty"])
        """);
  }

  @Test
  default void permissionsAreEnforcedForOtherUsers() {
    likeLocalDisk(
        """
        os.umask(0)
        for name, mode in (("private", 0o600), ("group", 0o640), ("public", 0o644)):
            os.close(os.open(name, O_CREAT, mode))
        os.chown("group", 0, 77)
        os.mkdir("closed", 0o700)

        def stranger():
            fails("EACCES", os.open, "private", O_RDONLY)
            os.open("group", O_RDONLY)
            fails("EACCES", os.open, "public", O_WRONLY)
            fails("EACCES", os.truncate, "public", 0)
            fails("EACCES", os.setxattr, "public", "user.a", b"")
            fails("EACCES", os.unlink, "public")
            fails("EACCES", os.mkdir, "new")
            fails("EACCES", os.listdir, "closed")
            fails("EPERM", os.chmod, "public", 0o777)
            fails("EPERM", os.chown, "public", 1234, -1)
            fails("EPERM", os.utime, "public", (1, 1))

        as_user(1234, stranger, groups=[77])
        """);
  }

  @Test
  default void setgidAndStickyDirectories() {
    likeLocalDisk(
        """
        os.mkdir("shared")
        os.chown("shared", 0, 77)
        os.chmod("shared", 0o3777)

        def create():
            Path("shared/f").write_bytes(b"mine")
            os.mkdir("shared/d")
            os.symlink("f", "shared/link")
            os.mkfifo("shared/fifo")

        def intrude():
            fails("EPERM", os.unlink, "shared/f")
            fails("EPERM", os.rename, "shared/d", "shared/stolen")

        as_user(1234, create)
        as_user(4321, intrude)
        same((os.stat("shared/f").st_uid, os.stat("shared/f").st_gid), (1234, 77))
        assert os.stat("shared/d").st_mode & stat.S_ISGID
        """);
  }

  @Test
  default void changingAFileOrItsOwnerClearsSetuid() {
    likeLocalDisk(
        """
        import mmap
        def opened(name):
            return os.open(name, O_WRONLY)
        changes = {
            "write": lambda name: os.write(opened(name), b"new"),
            "direct": lambda name: os.write(os.open(name, O_WRONLY | os.O_DIRECT), mmap.mmap(-1, 4096)),
            "truncate": lambda name: os.truncate(name, 1),
            "ftruncate": lambda name: os.ftruncate(opened(name), 1),
            "empty": lambda name: os.open(name, O_WRONLY | os.O_TRUNC),
            "allocate": lambda name: os.posix_fallocate(opened(name), 0, 9),
        }
        for name, change in changes.items():
            Path(name).write_bytes(b"old")
            os.chmod(name, 0o6777)
            change(name)
            same((name, os.stat(name).st_mode & 0o7777), (name, 0o6777))
            as_user(1234, lambda: change(name))
            same((name, os.stat(name).st_mode & 0o7777), (name, 0o777))

        def between_writes():
            fd = opened("write")
            os.write(fd, b"a")
            os.fchmod(fd, 0o4755)
            os.write(fd, b"b")
        os.chown("write", 1234, 1234)
        as_user(1234, between_writes)
        same(os.stat("write").st_mode & 0o7777, 0o755)

        os.mkdir("d")
        for name, left in (("empty", 0o755), ("d", 0o6755)):
            for owner in (77, -1):
                os.chmod(name, 0o6755)
                os.chown(name, owner, -1)
                same((name, owner, os.stat(name).st_mode & 0o7777), (name, owner, left))
        os.chmod("empty", 0o4755)
        as_user(1234, lambda: outcome(os.chown, "empty", -1, -1))
        same(os.stat("empty").st_mode & 0o7777, 0o4755)
        """);
  }

  @Test
  default void aReadOnlyFileIsWritableByTheDescriptorThatCreatedIt() {
    likeLocalDisk(
        """
        def create():
            for name, mode in (("d/read-only", 0o444), ("d/no-access", 0)):
                fd = os.open(name, O_CREAT | O_WRONLY, mode)
                os.write(fd, b"first")
                os.fsync(fd)
                os.write(fd, b" second")
                os.ftruncate(fd, 10)
                os.close(fd)
                fails("EACCES", os.open, name, O_WRONLY)

        os.mkdir("d")
        os.chown("d", 1234, 1234)
        as_user(1234, create)
        """);
  }
}
