package dev.larder.it.exports;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Topology;
import dev.larder.it.semantics.QuickTwoMountSuite;
import java.nio.file.Path;

/** The promises between two mounts, with the export and the state on one kind of filesystem. */
abstract class ExportSuite extends QuickTwoMountSuite {
  private final Filesystem filesystem;

  ExportSuite(Filesystem filesystem) {
    this.filesystem = filesystem;
  }

  @Override
  protected Topology start(Rig rig, Launch launch) {
    Path disk = filesystem.mount(rig, "disk");
    Server server =
        rig.serve(
            "server",
            rig.dir("disk/export"),
            disk.resolve("state"),
            rig.scratch().resolve("key"),
            launch);
    return new Topology(server, server, rig.mount("a", server), rig.mount("b", server));
  }
}
