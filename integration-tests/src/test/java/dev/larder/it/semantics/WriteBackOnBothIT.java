package dev.larder.it.semantics;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Topology;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** The two-mount suite and the tests of one mount, with write-back on both mounts. */
class WriteBackOnBothIT extends TwoMountSuite
    implements FileCallTests, AttributeTests, OpenFileTests, ProgramTests, UnusualCallTests {
  @Override
  Topology start(Rig rig) {
    Server only = rig.serve("server");
    Launch writeBack = Launch.with("--write-back");
    return new Topology(
        only,
        only,
        rig.mount("a", only, writeBack.andFlags("-o", "allow_other")),
        rig.mount("b", only, writeBack));
  }

  /** The mount that dies does not write back, so this only repeats {@link OneServerIT}. */
  @Test
  @Tag("long")
  @Override
  public void aDeadMountsLockLapsesAndItsWritesAreNeverPublished() {
    super.aDeadMountsLockLapsesAndItsWritesAreNeverPublished();
  }
}
