package dev.larder.it.semantics;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Topology;

/** One mount behaves as a local disk does, and the other mount and the export agree with it. */
class PosixIT extends MountedSuite
    implements FileCallTests,
        AttributeTests,
        OpenFileTests,
        ProgramTests,
        DirectEditTests,
        UnusualCallTests {
  @Override
  Topology start(Rig rig) {
    // The server and one mount start in the C locale, which must not change any name.
    Launch plainC = Launch.DEFAULT.andEnv("LC_ALL", "C");
    Server server = rig.serve("server", plainC);
    Mount a = rig.mount("a", server, Launch.with("-o", "allow_other").andEnv("LC_ALL", "C.UTF-8"));
    return new Topology(server, server, a, rig.mount("b", server, plainC));
  }
}
