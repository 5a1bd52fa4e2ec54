package dev.larder.it.semantics;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Storage;
import dev.larder.it.harness.Topology;
import org.junit.jupiter.api.Tag;

/** Both mounts on the active one of two servers. {@link Storage#of} says how to use a cluster. */
@Tag("long")
class ActiveAndStandbyIT extends QuickTwoMountSuite {
  @Override
  protected Topology start(Rig rig, Launch server) {
    return Topology.failover(rig, server, Launch.DEFAULT);
  }
}
