package dev.larder.it.semantics;

import org.junit.jupiter.api.Test;

/** Both mounts change one file: the last close wins, and nothing is lost. */
interface ConflictTests extends MountedTests {

  @Test
  default void lastCloseWinsAsAWholeFileAndTheLoserIsKept() {
    python(
        """
        base = noise(400 * KIB)
        (A / "f").write_bytes(base)
        a, b = os.open(A / "f", O_RDWR), os.open(B / "f", O_RDWR)
        os.pwrite(a, b"AAAA", 0)
        os.pwrite(b, b"BBBB", len(base) - 4)
        os.close(a)
        os.close(b)
        everywhere("f", base[:-4] + b"BBBB")
        same(names(E), ["f"])
        [kept] = conflicts(A / "f")
        same(restore(A / "f", kept), b"AAAA" + base[4:])
        """);
  }

  @Test
  default void takingTurnsIsNoConflict() {
    python(
        """
        for turn, root in enumerate((A, B, A, B)):
            (root / "f").write_bytes(b"%d" % turn)
        fd = os.open(A / "f", O_WRONLY)
        os.write(fd, b"edited")
        os.chmod(B / "f", 0o600)
        os.close(fd)
        everywhere("f", b"edited")
        same((A / "f").stat().st_mode & 0o777, 0o600)
        same(conflicts(A / "f"), [])
        """);
  }

  @Test
  default void aFileThatWasOnlyTouchedMeanwhileIsNoConflict() {
    python(
        """
        def same_bytes(path): path.write_bytes(b"base")
        def by_rename(path): run("cp", "-p", path, E / "new"); os.utime(E / "new"); (E / "new").rename(path)
        def our_bytes(path): path.write_bytes(b"ours")
        def other_bytes(path): path.write_bytes(b"bass")
        for meanwhile in (os.utime, same_bytes, by_rename, our_bytes, other_bytes):
            name = meanwhile.__name__
            (A / name).write_bytes(b"base")
            os.fsync(os.open(A, O_RDONLY))
            fd = os.open(A / name, O_RDWR)
            os.write(fd, b"ours")
            meanwhile(E / name)
            (E / (name + ".done")).touch()
            eventually(lambda: name + ".done" in names(A), True)
            os.close(fd)
            os.fsync(os.open(A, O_RDONLY))
            same((name, (E / name).read_bytes()), (name, b"ours"))
        same([Path(item["path"]).name for item in conflicts_in(A)], ["other_bytes"])
        """);
  }

  @Test
  default void aSaveByRenameOverAFileThatWasOnlyTouchedIsNoConflict() {
    python(
        """
        def same_bytes(path): path.write_bytes(b"base")
        def by_rename(path): run("cp", "-p", path, E / "new"); os.utime(E / "new"); (E / "new").rename(path)
        def our_bytes(path): path.write_bytes(b"ours")
        def other_bytes(path): path.write_bytes(b"bass")
        for meanwhile in (os.utime, same_bytes, by_rename, our_bytes, other_bytes):
            name = meanwhile.__name__
            (A / name).write_bytes(b"base"); (A / "saved").write_bytes(b"ours")
            os.fsync(os.open(A, O_RDONLY))
            same((A / name).read_bytes(), b"base")
            meanwhile(E / name)
            run("larder", "sync", A)
            (A / "saved").rename(A / name)
            os.fsync(os.open(A, O_RDONLY))
            same((name, (E / name).read_bytes()), (name, b"ours"))
        same([Path(item["path"]).name for item in conflicts_in(A)], ["other_bytes"])
        """);
  }

  @Test
  default void closingAnUnchangedFileOverwritesNothing() {
    python(
        """
        (A / "f").write_bytes(b"old")
        idle = os.open(B / "f", O_RDWR)
        (A / "f").write_bytes(b"new")
        os.close(idle)
        everywhere("f", b"new")
        """);
  }

  @Test
  default void appendersOnTwoMountsKeepAllLines() {
    python(
        """
        def append(root, mark):
            for number in range(30):
                with open(root / "log", "a") as file:
                    file.write(f"{mark}{number}\\n")

        (A / "log").write_text("first\\n")
        held = os.open(A / "log", O_WRONLY | O_APPEND)
        os.write(held, b"held\\n")
        append(B, "early")
        os.close(held)
        join(fork(append, A, "a"), fork(append, B, "b"))
        lines = ["first", "held"] + [f"{mark}{n}" for mark in ("early", "a", "b") for n in range(30)]
        same(sorted((E / "log").read_text().splitlines()), sorted(lines))
        everywhere("log", (E / "log").read_bytes())
        """);
  }

  @Test
  default void aCloseFollowsTheOtherMountsRename() {
    python(
        """
        (A / "d").mkdir()
        (A / "d/f").write_bytes(b"old")
        fd = os.open(A / "d/f", O_WRONLY)
        os.write(fd, b"new")
        os.rename(B / "d/f", B / "d/g")
        os.rename(B / "d", B / "e")
        os.write(fd, b"er")
        os.close(fd)
        everywhere("e/g", b"newer")
        for root in (A, B, E):
            same((names(root), names(root / "e")), (["e"], ["g"]))
        """);
  }

  @Test
  default void aCloseWinsOverTheOtherMountsReplacement() {
    python(
        """
        (A / "f").write_bytes(b"old")
        fd = os.open(A / "f", O_WRONLY)
        os.write(fd, b"closed last")
        (B / "new").write_bytes(b"replacement")
        os.rename(B / "new", B / "f")
        os.close(fd)
        everywhere("f", b"closed last")
        [kept] = conflicts(B / "f")
        same(restore(B / "f", kept), b"replacement")
        """);
  }

  @Test
  default void aFileThatTheOtherMountUnlinkedStaysGoneAndIsKept() {
    python(
        """
        (A / "f").write_bytes(b"old content")
        fd = os.open(A / "f", O_RDWR)
        os.write(fd, b"new")
        os.unlink(B / "f")
        same(contents(fd), b"new content")
        os.close(fd)
        for root in (A, B, E):
            same(names(root), [])
        [kept] = conflicts(A / "f")
        same(restore(A / "f", kept), b"new content")
        """);
  }
}
