package dev.larder.it.semantics;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Topology;
import org.junit.jupiter.api.Test;

class OneServerIT extends TwoMountSuite {
  @Override
  Topology start(Rig rig) {
    return Topology.oneServer(rig, SERVER, Launch.DEFAULT);
  }

  @Test
  void aRenameOverAFilePublishesWhatWasStoredThroughAMapping() {
    python(
        """
        (A / "f").write_bytes(b"old")
        fd = os.open(A / "temporary", O_CREAT | O_RDWR)
        os.ftruncate(fd, 3)
        mapping = Mapping(fd, 3)
        mapping.write(0, b"new")
        (A / "temporary").rename(A / "f")
        same((B / "f").read_bytes(), b"new")
        """);
  }

  @Test
  void anAppendOverwritesNoneThatIsMadeDirectlyMeanwhile() {
    python(
        """
        import threading
        (A / "log").touch()
        direct = os.open(E / "log", O_WRONLY | O_APPEND)
        for turn in range(20):
            fd = os.open(A / "log", O_WRONLY | O_APPEND)
            os.write(fd, b"+")
            # Each turn meets another moment of the publish.
            rival = threading.Timer(turn / 4000, os.write, [direct, b"."])
            rival.start()
            os.close(fd)
            rival.join()
            eventually((A / "log").read_bytes, (E / "log").read_bytes())
        same(sorted((E / "log").read_bytes()), sorted(b"+." * 20))
        """);
  }

  @Test
  void aLockGivesAMappingTheNewSize() {
    python(
        """
        (A / "f").write_bytes(b"old")
        fd = os.open(B / "f", O_RDWR)
        mapping = Mapping(fd, 8 * KIB)
        (A / "f").write_bytes(noise(8 * KIB))
        fcntl.flock(fd, fcntl.LOCK_EX)
        mapping.write(50, b"new")
        fcntl.flock(fd, fcntl.LOCK_UN)
        same((A / "f").read_bytes(), noise(8 * KIB)[:50] + b"new" + noise(8 * KIB)[53:])
        """);
  }

  @Test
  void aLinkInADirectoryThatTheOtherMountHasNeverSeenReachesIt() {
    python(
        """
        (A / "d/unseen").mkdir(parents=True)
        (A / "f").write_bytes(b"old")
        time.sleep(0.1)
        same((B / "f").read_bytes(), b"old")
        os.link(A / "f", A / "d/unseen/g")
        (A / "d/unseen/g").write_bytes(b"new")
        same(((B / "f").stat().st_nlink, (B / "f").read_bytes()), (2, b"new"))
        """);
  }

  @Test
  void anExchangePublishesTheOpenFileOnEitherSide() {
    python(
        """
        for name in ("target", "temporary"):
            (A / name).write_bytes(b"old")
        fd = os.open(A / "temporary", O_WRONLY)
        os.write(fd, b"new")
        checked(libc.renameat2(-100, bytes(A / "target"), -100, bytes(A / "temporary"), 2))
        same((B / "target").read_bytes(), b"new")
        """);
  }
}
