package dev.larder.it.semantics;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Topology;

/** Each mount on a server of its own. {@link Topology#sharedStorage} says how to use a cluster. */
class SharedStorageIT extends TwoMountSuite {
  @Override
  Topology start(Rig rig) {
    return Topology.sharedStorage(rig, SERVER, Launch.DEFAULT);
  }
}
