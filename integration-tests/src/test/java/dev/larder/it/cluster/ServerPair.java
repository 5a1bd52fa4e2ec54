package dev.larder.it.cluster;

import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Metrics;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Storage;
import java.time.Duration;
import java.util.Optional;
import java.util.stream.Stream;

/** Two servers with {@code --failover}. */
record ServerPair(Rig rig, Server first, Server second) {
  static ServerPair on(Storage storage, Duration lease) {
    Launch launch = Launch.with("--failover", "--metrics", "127.0.0.1:0").andLease(lease);
    return new ServerPair(
        storage.rig(),
        storage.serve("first", storage.viewA(), launch),
        storage.serve("second", storage.viewB(), launch));
  }

  static boolean isActive(Server server) {
    return server.isAlive() && Metrics.value(server.log(), "larder_server_active") == 1;
  }

  /** Waits until one of them is. */
  Server active() {
    return await()
        .atMost(Cluster.PATIENCE)
        .until(
            () -> Stream.of(first, second).filter(ServerPair::isActive).findFirst(),
            Optional::isPresent)
        .orElseThrow();
  }

  Server otherThan(Server server) {
    return server.equals(first) ? second : first;
  }

  void revive() {
    Stream.of(first, second).filter(server -> !server.isAlive()).forEach(Server::start);
  }

  String addresses() {
    return first.address() + "," + second.address();
  }

  Mount mount(String name, String... flags) {
    return rig.mount(name, addresses(), first.keyFile(), Launch.with(flags));
  }
}
