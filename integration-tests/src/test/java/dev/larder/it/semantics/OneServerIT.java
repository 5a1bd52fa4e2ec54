package dev.larder.it.semantics;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Topology;

class OneServerIT extends TwoMountSuite {
  @Override
  Topology start(Rig rig) {
    return Topology.oneServer(rig, SERVER, Launch.DEFAULT);
  }
}
