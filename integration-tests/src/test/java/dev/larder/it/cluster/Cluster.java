package dev.larder.it.cluster;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import dev.larder.it.harness.Storage;
import java.time.Duration;

/** Two servers on shared storage: one that tests kill, and one that survives. */
final class Cluster {
  static final Duration LEASE = Duration.ofSeconds(4);
  static final Duration PATIENCE = Duration.ofSeconds(90);

  /** A mount of both servers, with its link to each. */
  record Roaming(Mount mount, Relay toVictim, Relay toSurvivor) {}

  final Server victim;
  final Server survivor;

  /** A mount of the survivor alone. */
  final Mount witness;

  /** Knows the export as E and the witness as W. */
  final Shell shell;

  private final Rig rig;

  Cluster(Rig rig) {
    this.rig = rig;
    Storage storage = Storage.of(rig);
    Launch shared = Launch.with("--shared-storage").andLease(LEASE);
    victim = storage.serve("server-a", storage.viewA(), shared);
    survivor = storage.serve("server-b", storage.viewB(), shared);
    witness = rig.mount("b", survivor);
    shell = rig.shell().with("E", survivor.export()).with("W", witness.dir());
  }

  void reviveVictim() {
    if (!victim.isAlive()) {
      victim.start();
    }
  }

  /** A mount that is given both servers, and finds only the victim reachable at first. */
  Roaming mountOnVictim(String name) {
    Relay toVictim = rig.relay(victim.port());
    Relay toSurvivor = rig.relay(survivor.port());
    toSurvivor.refuse();
    String both = toSurvivor.address() + "," + toVictim.address();
    Mount mount = rig.mount(name, both, victim.keyFile(), Launch.DEFAULT);
    toSurvivor.heal();
    return new Roaming(mount, toVictim, toSurvivor);
  }
}
