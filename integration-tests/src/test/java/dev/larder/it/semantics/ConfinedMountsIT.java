package dev.larder.it.semantics;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Topology;
import java.nio.file.Path;
import org.junit.jupiter.api.Tag;

/** The two-mount suite in a subdirectory. Mount B has a confined key, and A writes back. */
@Tag("long")
class ConfinedMountsIT extends QuickTwoMountSuite {
  @Override
  protected Topology start(Rig rig, Launch server) {
    Server whole = rig.serve("whole", server);
    Path directory = rig.dir("whole-export/sub/dir");
    rig.shell().ok("larder key add guest --path sub/dir > guest.key");
    // It stands for the directory, and serves only the test that needs a third mount.
    Server beside =
        rig.serve("beside", directory, rig.dir("beside-state"), whole.keyFile(), server);
    return new Topology(
        beside,
        beside,
        rig.mount("a", whole.address() + "/sub/dir", whole.keyFile(), Launch.with("--write-back")),
        rig.mount("b", whole.address(), rig.scratch().resolve("guest.key"), Launch.DEFAULT));
  }
}
