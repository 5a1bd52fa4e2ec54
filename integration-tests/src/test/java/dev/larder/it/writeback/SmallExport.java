package dev.larder.it.writeback;

import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;

/** A site whose export is soon full, and whose mount A writes back. */
final class SmallExport {
  private SmallExport() {}

  static Site ofMebibytes(Rig rig, int size) {
    rig.shell().ok("mkdir export; mount -t tmpfs -o size=%dm tmpfs export".formatted(size));
    Server server =
        rig.serve(
            "server",
            rig.dir("export"),
            rig.dir("state"),
            rig.scratch().resolve("key"),
            Launch.DEFAULT);
    return Site.of(rig, server, Launch.with("--write-back"));
  }
}
