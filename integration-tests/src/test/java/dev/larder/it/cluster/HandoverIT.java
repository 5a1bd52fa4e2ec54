package dev.larder.it.cluster;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Metrics;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Storage;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Servers that are stopped in turn, as for an upgrade. */
class HandoverIT {
  /** So long that a takeover which waited for anything would outlast the test. */
  private static final Duration LEASE = Duration.ofHours(1);

  @RegisterExtension final Rig rig = new Rig();

  @Test
  void sigtermHandsOverWithoutAWait() {
    ServerPair servers = ServerPair.on(Storage.of(rig), LEASE);
    Writers writers =
        new Writers(
            rig.shell()
                .with("A", servers.mount("a", "--write-back").dir())
                .with("W", servers.mount("b").dir())
                .with("E", servers.first().export()));
    writers.awaitMoreRounds();
    for (Server server : List.of(servers.first(), servers.second())) {
      assertThat(servers.active()).isSameAs(server);
      assertThat(server.terminate()).isZero();
      writers.awaitMoreRounds();
      server.start();
    }
    writers.stopAndCheck();
    assertThat(Metrics.value(servers.first().log(), "larder_server_epoch")).isEqualTo(3);
  }
}
