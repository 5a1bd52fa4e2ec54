package dev.larder.it.semantics;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Storage;
import dev.larder.it.harness.Topology;

/** Each mount on a server of its own. {@link Storage#of} says how to use a cluster. */
class SharedStorageIT extends QuickTwoMountSuite {
  @Override
  protected Topology start(Rig rig, Launch server) {
    return Topology.sharedStorage(rig, server, Launch.DEFAULT);
  }
}
