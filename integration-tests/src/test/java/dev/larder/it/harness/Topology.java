package dev.larder.it.harness;

import java.nio.file.Path;

/**
 * Two mounts of one export, and the servers behind them.
 *
 * @param serverB the same object as {@code serverA} when there is one server
 */
public record Topology(Server serverA, Server serverB, Mount a, Mount b) {

  public static Topology oneServer(Rig rig, Launch server, Launch mounts) {
    Server only = rig.serve("server", server);
    return new Topology(only, only, rig.mount("a", only, mounts), rig.mount("b", only, mounts));
  }

  /** Two servers with {@code --shared-storage}, on {@link Storage#of the storage}. */
  public static Topology sharedStorage(Rig rig, Launch servers, Launch mounts) {
    Storage storage = Storage.of(rig);
    Launch shared = servers.andFlags("--shared-storage");
    Server first = storage.serve("server-a", storage.viewA(), shared);
    Server second = storage.serve("server-b", storage.viewB(), shared);
    return new Topology(
        first, second, rig.mount("a", first, mounts), rig.mount("b", second, mounts));
  }

  /** An active server and a standby. Both mounts are given both. */
  public static Topology failover(Rig rig, Launch servers, Launch mounts) {
    Storage storage = Storage.of(rig);
    Launch failover = servers.andFlags("--failover");
    Server active = storage.serve("server-a", storage.viewA(), failover);
    Server standby = storage.serve("server-b", storage.viewB(), failover);
    String both = standby.address() + "," + active.address();
    return new Topology(
        active,
        standby,
        rig.mount("a", both, active.keyFile(), mounts),
        rig.mount("b", both, active.keyFile(), mounts));
  }

  /** The export, as the first server sees it. */
  public Path export() {
    return serverA.export();
  }
}
