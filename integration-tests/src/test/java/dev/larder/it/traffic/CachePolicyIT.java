package dev.larder.it.traffic;

import static dev.larder.it.bench.Noise.MIB;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.bench.Noise;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** What each cache setting saves on a loop over 30 MiB of files. */
class CachePolicyIT {
  @RegisterExtension static final Rig RIG = new Rig();

  private static final int FILE_BYTES = MIB / 2;
  private static final List<Noise> FILES = new ArrayList<>();
  private static Server server;

  @BeforeAll
  static void start() throws IOException {
    for (int number = 0; number < 60; number++) {
      FILES.add(Noise.create(RIG.dir("server-export"), "file" + number, FILE_BYTES));
    }
    server = RIG.serve("server");
  }

  @Test
  void frequencyKeepsPartOfALoopThatIsLargerThanTheCache() throws IOException {
    assertThat(savedShare("frequency", FILES, "--cache-size", "20M", "--eviction", "frequency"))
        .isGreaterThanOrEqualTo(0.4);
  }

  @Test
  void theDefaultIsLeastRecentlyUsedWhichKeepsNoneOfIt() throws IOException {
    assertThat(savedShare("default", FILES, "--cache-size", "20M")).isLessThanOrEqualTo(0);
  }

  @Test
  void sizeZeroTurnsCachingOff() throws IOException {
    assertThat(savedShare("none", FILES.subList(0, 2), "--cache-size", "0")).isLessThanOrEqualTo(0);
  }

  /** The share of the bytes that two rounds do not download, after two rounds to warm up. */
  private static double savedShare(String name, List<Noise> files, String... flags)
      throws IOException {
    Relay relay = RIG.relay(server.port());
    Path dir = RIG.mount(name, relay.address(), server.keyFile(), Launch.with(flags)).dir();
    readTwice(files, dir);
    long before = relay.bytesToClient();
    readTwice(files, dir);
    return 1 - (relay.bytesToClient() - before) / (2.0 * files.size() * FILE_BYTES);
  }

  private static void readTwice(List<Noise> files, Path dir) throws IOException {
    for (int round = 0; round < 2; round++) {
      for (Noise file : files) {
        file.read(dir);
      }
    }
  }
}
