package dev.larder.it.semantics;

import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Topology;
import org.junit.jupiter.api.Test;

/** What costs a request and what does not. Mount B runs with {@code --validate always}. */
class LeaseIT extends MountedSuite {
  @Override
  Topology start(Rig rig) {
    Server server = rig.serve("server");
    return new Topology(
        server, server, rig.mount("a", server), rig.mount("b", server, "--validate", "always"));
  }

  @Test
  void warmOpensStatsAndListingsCostNothing() {
    python(
        """
        def look():
            for number in range(20):
                same((A / f"d/{number}").read_bytes(), noise(1000, number))
                same((A / f"d/{number}").stat().st_size, 1000)
            same(len(names(A / "d")), 21)
            same(os.readlink(A / "d/link"), "target")
            fails("ENOENT", os.stat, A / "d/absent")

        (B / "d").mkdir()
        os.symlink("target", B / "d/link")
        for number in range(20):
            (B / f"d/{number}").write_bytes(noise(1000, number))
        with cost(A) as cold:
            look()
        with cost(A) as warm:
            for _ in range(5):
                look()
        assert cold["requests"] > 0
        same(warm["requests"], 0)
        """);
  }

  @Test
  void validateAlwaysAsksOnceForEveryOpen() {
    python(
        """
        data = noise(MIB)
        (A / "f").write_bytes(data)
        same((B / "f").read_bytes(), data)
        with cost(B) as spent:
            for _ in range(10):
                same((B / "f").read_bytes(), data)
        same(spent["requests"], 10)
        assert spent["bytes_received"] < 64 * KIB, spent
        """);
  }

  @Test
  void validateAlwaysSeesAnEditThatNoNotificationReports() {
    python(
        """
        (A / "f").write_bytes(b"old")
        mapping = mmap.mmap(os.open(E / "f", O_RDWR), 0)
        same((B / "f").read_bytes(), b"old")
        # inotify says nothing about a write through a mapping.
        mapping[:] = b"new"
        same((B / "f").read_bytes(), b"new")
        """);
  }

  @Test
  void aWritersCopyBecomesTheCachedVersion() {
    python(
        """
        data = noise(2 * MIB, "written")
        with cost(A) as spent:
            (A / "f").write_bytes(data)
            fd = os.open(A / "f", O_RDONLY)
            os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
            same(contents(fd), data)
        assert spent["bytes_sent"] > len(data) and spent["bytes_received"] < 64 * KIB, spent
        """);
  }

  @Test
  void closingAnUnchangedFileSendsNothing() {
    python(
        """
        (A / "f").write_bytes(noise(MIB))
        (A / "f").read_bytes()
        before = (E / "f").stat().st_ctime_ns
        with cost(A) as spent:
            for _ in range(10):
                with open(A / "f", "r+b") as file:
                    file.read()
        same(spent["requests"], 0)
        same((E / "f").stat().st_ctime_ns, before)
        """);
  }

  @Test
  void concurrentOpensShareOneDownloadAndOneCopy() {
    python(
        """
        data = noise(8 * MIB, "shared")
        (B / "f").write_bytes(data)
        before = status(A)["cache"]["used_bytes"]
        with cost(A) as spent:
            join(*[fork(lambda: same((A / "f").read_bytes(), data)) for _ in range(8)])
        assert 8 * MIB <= spent["bytes_received"] < 9 * MIB, spent
        assert 7 * MIB < status(A)["cache"]["used_bytes"] - before < 9 * MIB
        """);
  }

  @Test
  void aRenameOrChmodKeepsTheCachedBytes() {
    python(
        """
        data = noise(2 * MIB)
        (B / "f").write_bytes(data)
        same((A / "f").read_bytes(), data)
        with cost(A) as spent:
            os.chmod(B / "f", 0o600)
            os.rename(B / "f", B / "g")
            same((A / "g").read_bytes(), data)
        assert spent["bytes_received"] < 64 * KIB, spent
        """);
  }

  @Test
  void aSupersededVersionGoesWithItsLastReader() {
    python(
        """
        def growth_in_mib():
            return round((status(A)["cache"]["used_bytes"] - before) / MIB)

        before = status(A)["cache"]["used_bytes"]
        (B / "f").write_bytes(noise(4 * MIB, 1))
        readers = [os.open(A / "f", O_RDONLY) for _ in range(2)]
        contents(readers[0])
        (B / "f").write_bytes(noise(4 * MIB, 2))
        (A / "f").read_bytes()
        os.close(readers[0])
        same(growth_in_mib(), 8)
        os.close(readers[1])
        eventually(growth_in_mib, 4)
        """);
  }
}
