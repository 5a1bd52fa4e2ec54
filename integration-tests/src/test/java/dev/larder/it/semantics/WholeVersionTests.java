package dev.larder.it.semantics;

import org.junit.jupiter.api.Test;

/** Another mount sees the old version or the new one, and the right close publishes. */
interface WholeVersionTests extends MountedTests {

  @Test
  default void writesStayPrivateUntilClose() {
    python(
        """
        (A / "f").write_bytes(b"old")
        fd = os.open(A / "f", O_WRONLY | O_TRUNC)
        same((B / "f").read_bytes(), b"old")
        # Large enough for the upload to start before the close.
        data = noise(12 * MIB)
        os.write(fd, data)
        same((A / "f").read_bytes(), data)
        same((B / "f").stat().st_size, 3)
        same((B / "f").read_bytes(), b"old")
        same((E / "f").read_bytes(), b"old")
        same(names(E), ["f"])
        os.close(fd)
        everywhere("f", data)
        """);
  }

  @Test
  default void shellRedirectionNeverShowsAnEmptyFile() {
    python(
        """
        (A / "f").write_bytes(b"x\\n")
        loop = f"for _ in $(seq {sample(60, 200)}); do echo x > f; done"
        writer = subprocess.Popen(["bash", "-ec", loop], cwd=A)
        seen = set()
        while writer.poll() is None:
            seen.add((B / "f").read_bytes())
        same(writer.returncode, 0)
        same(seen, {b"x\\n"})
        """);
  }

  @Test
  default void aReaderNeverSeesAMix() {
    python(
        """
        def version(number):
            return bytes([number]) * (300 * KIB + number % 5 * 100 * KIB)

        count = sample(20, 50)
        def rewrite():
            for number in range(1, count):
                with open(A / "f", "r+b") as file:
                    file.write(version(number))
                    file.truncate()

        (A / "f").write_bytes(version(0))
        writer, newest = fork(rewrite), 0
        while running(writer):
            data = (B / "f").read_bytes()
            same(data, version(data[0]))
            assert data[0] >= newest
            newest = data[0]
        join(writer)
        everywhere("f", version(count - 1))
        """);
  }

  @Test
  default void replacingByRenameNeverShowsAMissingFile() {
    python(
        """
        def replace():
            for number in range(sample(40, 100)):
                (A / "new").write_bytes(b"%03d" % number * 100)
                os.rename(A / "new", A / "f")

        (A / "f").write_bytes(b"---" * 100)
        writer = fork(replace)
        while running(writer):
            data = (B / "f").read_bytes()
            same(data, data[:3] * 100)
            same(len(data), 300)
        join(writer)
        """);
  }

  @Test
  default void onlyTheOpenersLastDescriptorPublishes() {
    python(
        """
        (A / "f").write_bytes(b"old")
        fd = os.open(A / "f", O_WRONLY | O_TRUNC)
        os.write(fd, b"half")
        os.close(os.dup(fd))
        join(fork(os.close, fd))
        os.close(os.open(A / "f", O_RDONLY))
        same((B / "f").read_bytes(), b"old")
        os.write(fd, b" and half")
        os.close(fd)
        everywhere("f", b"half and half")
        """);
  }

  @Test
  default void theOpenersCloseCountsWhileAChildHoldsTheFile() {
    python(
        """
        fd = os.open(A / "f", O_CREAT | O_WRONLY)
        child = subprocess.Popen(["cat"], stdin=subprocess.PIPE, pass_fds=[fd])
        os.write(fd, b"data")
        os.close(fd)
        everywhere("f", b"data")
        child.communicate()
        """);
  }

  @Test
  default void exitingWithoutClosingPublishes() {
    python(
        """
        for turn in range(10):
            join(fork(lambda: os.write(os.open(A / "f", O_CREAT | O_WRONLY), b"%d" % turn)))
            everywhere("f", b"%d" % turn)
        """);
  }
}
