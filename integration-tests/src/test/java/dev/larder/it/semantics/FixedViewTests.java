package dev.larder.it.semantics;

import org.junit.jupiter.api.Test;

/** An open file keeps the version that it opened, whatever the other mount does. */
interface FixedViewTests extends MountedTests {

  @Test
  default void descriptorAndMappingSurviveATruncateAndRewrite() {
    python(
        """
        old = noise(3 * MIB)
        (A / "f").write_bytes(old)
        fd = os.open(B / "f", O_RDONLY)
        before = os.fstat(fd)
        mapping = mmap.mmap(fd, 0, prot=mmap.PROT_READ)
        same(mapping[:10], old[:10])
        (A / "f").write_bytes(b"short")
        same((B / "f").stat().st_size, 5)
        same((B / "f").read_bytes(), b"short")
        after = os.fstat(fd)
        same((after.st_size, after.st_mtime_ns), (before.st_size, before.st_mtime_ns))
        same(mapping[:], old)
        same(contents(fd), old)
        same(names(B), ["f"])
        """);
  }

  @Test
  default void bytesNotYetFetchedStayAvailable() {
    python(
        """
        old = noise(20 * MIB)
        changes = {
            "overwritten": lambda path: path.write_bytes(bytes(len(old) // 2)),
            "truncated": lambda path: os.truncate(path, 0),
            "unlinked": os.unlink,
            "replaced": lambda path: os.rename(A / "truncated", path),
        }
        for name, change in changes.items():
            (A / name).write_bytes(old)
            fd = os.open(B / name, O_RDONLY)
            change(A / name)
            same(os.pread(fd, 100, len(old) - 100), old[-100:])
            same(contents(fd), old)
            same(os.fstat(fd).st_size, len(old))
            os.close(fd)
        """);
  }

  @Test
  default void manyVersionsAreOpenAtOnce() {
    python(
        """
        versions = [noise(200 * KIB + number, number) for number in range(8)]
        readers = []
        for data in versions:
            (A / "f").write_bytes(data)
            readers.append(os.open(B / "f", O_RDONLY))
        for fd, data in zip(readers, versions):
            same(os.fstat(fd).st_size, len(data))
            same(contents(fd), data)
        """);
  }

  @Test
  default void aRunningExecutableKeepsItsCode() {
    bash(
        """
        cp /bin/cat "$A/program"
        coproc "$B/program"
        echo before >&"${COPROC[1]}"
        read -r line <&"${COPROC[0]}"
        cat /bin/echo > "$A/program"
        test "$("$B/program" new)" = new
        cmp /bin/cat "/proc/$COPROC_PID/exe"
        echo after >&"${COPROC[1]}"
        read -r line <&"${COPROC[0]}"
        test "$line" = after
        """);
  }

  @Test
  default void anOldReaderDoesNotSeeItsOwnMountWriteANewerVersion() {
    python(
        """
        (A / "f").write_bytes(b"one")
        old = os.open(B / "f", O_RDONLY)
        (A / "f").write_bytes(b"two")
        with open(B / "f", "ab") as file:
            file.write(b" three")
        same(contents(old), b"one")
        everywhere("f", b"two three")
        """);
  }
}
