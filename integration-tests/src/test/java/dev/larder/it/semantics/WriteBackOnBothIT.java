package dev.larder.it.semantics;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Topology;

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
}
