package dev.larder.it.semantics;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Topology;
import org.junit.jupiter.api.Tag;

/** The two-mount suite with write-back on mount A alone. */
@Tag("long")
class WriteBackOnOneIT extends QuickTwoMountSuite {
  @Override
  protected Topology start(Rig rig, Launch server) {
    Server only = rig.serve("server", server);
    return new Topology(only, only, rig.mount("a", only, "--write-back"), rig.mount("b", only));
  }
}
