package dev.larder.it.offline;

import dev.larder.it.faults.Program;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import java.time.Duration;

/** A site whose mount A may work offline. */
record Laptop(Site site, Program program) {
  static final Launch MOUNT = Launch.with("--when-offline", "write");
  static final Launch SERVER = Launch.DEFAULT.andLease(Duration.ofSeconds(4));

  Laptop(Site site) {
    this(site, site.program());
  }

  static Laptop of(Rig rig, String... moreFlags) {
    return new Laptop(Site.of(rig, rig.serve("server", SERVER), MOUNT.andFlags(moreFlags)));
  }

  static Laptop alone(Rig rig, String... moreFlags) {
    return new Laptop(Site.alone(rig, rig.serve("server", SERVER), MOUNT.andFlags(moreFlags)));
  }

  String sh(String script) {
    return site.shell()
        .with("GIT_CONFIG_PARAMETERS", "'user.name=test' 'user.email=test@localhost' 'gc.auto=0'")
        .ok(script);
  }

  void leave() {
    site.link().refuse();
    // The export's root is all that every test has cached.
    program.run("eventually(lambda: outcome(os.mkfifo, A / 'fifo'), 'EHOSTDOWN', 30)");
  }

  void killAndMountOffline() {
    site.a().kill();
    site.a()
        .start(
            site.a().launch().flags().contains("--offline")
                ? site.a().launch()
                : site.a().launch().andFlags("--offline"));
  }

  /** Returns what {@code larder sync} said. */
  String comeBack() {
    site.link().heal();
    Site.soon().until(() -> site.a().status().connected());
    return sh("larder sync \"$A\"");
  }
}
