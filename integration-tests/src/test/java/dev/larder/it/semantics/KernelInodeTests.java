package dev.larder.it.semantics;

import org.junit.jupiter.api.Test;

/** What hangs on a kernel inode: watches, and mounts on it or of it. */
interface KernelInodeTests extends MountedTests {
  String TOOLS =
      """
      MODIFY, DELETE_SELF = 0x2, 0x400
      def watch(path):
          fd = libc.inotify_init1(os.O_NONBLOCK)
          checked(libc.inotify_add_watch(fd, bytes(path), MODIFY | DELETE_SELF))
          def heard():
              try:
                  events = os.read(fd, 64 * KIB)
              except BlockingIOError:
                  return 0
              return sum({mask for _, mask, _, _ in struct.iter_unpack("iIII", events)}) & (MODIFY | DELETE_SELF)
          return heard
      def hears(heard, event):
          deadline = time.monotonic() + 10
          while not heard() & event:
              assert time.monotonic() < deadline, f"no event {event:#x}"
              time.sleep(0.02)
      @contextlib.contextmanager
      def bound(source, target):
          run("mount", "--bind", source, target)
          try:
              yield
          finally:
              subprocess.run(["umount", "-l", target])
      """;

  @Test
  default void aWatchOutlastsEditsElsewhere() {
    python(
        TOOLS
            + """
            (A / "f").write_bytes(b"one")
            heard = watch(A / "f")
            for text in (b"two, and longer", b"3"):
                closes_done(A)
                (B / "f").write_bytes(text)
                with open(A / "f", "r+b") as file:
                    same(file.read(), text)
                    file.write(b"!")
                same(heard(), MODIFY)
            """);
  }

  @Test
  default void aWatcherHearsWhenItsInodeMustGo() {
    python(
        TOOLS
            + """
            (A / "f").write_bytes(b"one")
            heard = watch(A / "f")
            old = os.open(A / "f", O_RDONLY)
            (B / "f").write_bytes(b"second")
            same((A / "f").read_bytes(), b"second")
            same((contents(old), os.fstat(old).st_size, os.fstat(old).st_nlink), (b"one", 3, 1))
            os.close(old)
            hears(heard, DELETE_SELF)
            """);
  }

  @Test
  default void aWatcherHearsThatItsFileWasRemovedElsewhere() {
    python(
        TOOLS
            + """
            def replace(path):
                path.with_name("new").touch()
                path.with_name("new").rename(path)
            cases = [(Path.touch, os.unlink), (Path.touch, replace)]
            for root in (B, E):
                for make, remove in (cases + [(Path.mkdir, os.rmdir)] if root == B else cases):
                    name = root.parent.name + remove.__name__
                    make(A / name)
                    heard = watch(A / name)
                    remove(root / name)
                    hears(heard, DELETE_SELF)
            """);
  }

  @Test
  default void aMountOnAFileOutlastsAnEditElsewhere() {
    python(
        TOOLS
            + """
            (A / "f").write_bytes(b"covered")
            (L / "cover").write_bytes(b"cover")
            with bound(L / "cover", A / "f"):
                closes_done(A)
                (B / "f").write_bytes(b"edited, and longer")
                names(A)
                same((A / "f").read_bytes(), b"cover")
            same((A / "f").read_bytes(), b"edited, and longer")
            """);
  }

  @Test
  default void aBindMountedFileShowsTheNewestVersionWhileAnOlderIsOpen() {
    python(
        TOOLS
            + """
            name = "a file"
            (A / name).write_bytes(b"one\\n")
            x = L / "x"
            x.touch()
            with bound(A / name, x):
                old = os.open(x, O_RDONLY)
                same(contents(old), b"one\\n")
                for text in (b"two\\nand longer\\n", b"3\\n"):
                    (B / name).write_bytes(text)
                    same(run("cat", x).encode(), text)
                    same(int(run("stat", "-c", "%s", x)), len(text))
                    same(run("tail", "-n1", x).encode(), text.splitlines(True)[-1])
                    same(x.read_bytes(), text)
                    same((contents(old), os.fstat(old).st_size), (b"one\\n", 4))
                run("sh", "-c", 'echo more >> "$0"', x)
                everywhere(name, b"3\\nmore\\n")
                run("sh", "-c", 'echo anew > "$0"', x)
                everywhere(name, b"anew\\n")
                same(contents(old), b"one\\n")
                os.close(old)
                same(x.read_bytes(), b"anew\\n")
            """);
  }

  @Test
  default void aCopyOfABindMountedFileIsNotMadeFromAnOlderVersionsPages() {
    python(
        TOOLS
            + """
            (A / "f").write_bytes(b"one")
            x = L / "x"
            x.touch()
            with bound(A / "f", x):
                old = os.open(x, O_RDONLY)
                (B / "f").write_bytes(b"two, and longer")
                same(contents(old), b"one")
                run("cp", x, A / "copy")
                same((A / "copy").read_bytes(), b"two, and longer")
                same(contents(old), b"one")
            """);
  }
}
