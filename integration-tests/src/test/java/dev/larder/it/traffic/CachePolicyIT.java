package dev.larder.it.traffic;

import static dev.larder.it.bench.Noise.MIB;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.bench.Noise;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import java.io.IOException;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** What each cache setting saves on a loop over 30 MiB of files. */
class CachePolicyIT {
  @RegisterExtension static final Rig RIG = new Rig();

  private static final int FILES = 30;

  private static Server server;

  @BeforeAll
  static void start() throws IOException {
    for (int number = 0; number < FILES; number++) {
      Noise.create(RIG.dir("server-export"), "file" + number, MIB);
    }
    server = RIG.serve("server");
  }

  @Test
  @Tag("long")
  void frequencyKeepsPartOfALoopThatIsLargerThanTheCache() {
    assertThat(savedShare("frequency", "--cache-size", "20M", "--eviction", "frequency"))
        .isGreaterThanOrEqualTo(0.4);
  }

  @Test
  @Tag("long")
  void theDefaultIsLeastRecentlyUsedWhichKeepsNoneOfIt() {
    assertThat(savedShare("default", "--cache-size", "20M")).isLessThanOrEqualTo(0);
  }

  @Test
  void sizeZeroTurnsCachingOffInTheKernelToo() {
    Relay relay = RIG.relay(server.port());
    Shell shell = mount("none", relay, "--cache-size", "0");
    for (int round = 0; round < 3; round++) {
      // The kernel ends an open after its close, and until then the next shares its last blocks.
      Site.soon()
          .untilAsserted(
              () -> {
                long before = relay.bytesToClient();
                shell.ok("cmp \"$A/file0\" \"$E/file0\"");
                assertThat(relay.bytesToClient() - before).isGreaterThan(MIB);
              });
    }
  }

  /** The share of the bytes that two rounds do not download, after two rounds to warm up. */
  private static double savedShare(String name, String... flags) {
    Relay relay = RIG.relay(server.port());
    Shell shell = mount(name, relay, flags);
    String twoRounds =
        """
        import os, pathlib
        for original in sorted(pathlib.Path(os.environ["E"]).iterdir()) * 2:
            with open(os.environ["A"] + "/" + original.name, "rb") as file:
                # The kernel's pages would otherwise answer for files that were evicted.
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
                assert file.read() == original.read_bytes()
        """;
    shell.python(twoRounds);
    long before = relay.bytesToClient();
    shell.python(twoRounds);
    return 1 - (relay.bytesToClient() - before) / (2.0 * FILES * MIB);
  }

  private static Shell mount(String name, Relay relay, String... flags) {
    Mount mount = RIG.mount(name, relay.address(), server.keyFile(), Launch.with(flags));
    return RIG.shell().with("A", mount.dir()).with("E", server.export());
  }
}
