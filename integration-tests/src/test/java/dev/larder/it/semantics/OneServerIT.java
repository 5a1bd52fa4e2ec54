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
