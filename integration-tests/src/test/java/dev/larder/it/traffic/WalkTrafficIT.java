package dev.larder.it.traffic;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.bench.Noise;
import dev.larder.it.bench.Shapes;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.List;
import java.util.concurrent.atomic.AtomicLong;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** The requests and bytes of walks over trees of several shapes, with a cache that is full. */
class WalkTrafficIT {
  @RegisterExtension static final Rig RIG = new Rig();

  private static final int CACHE_BYTES = 48 * Noise.MIB;
  private static final int WIDTH = 12;
  private static final int DIRECTORIES = 1 + WIDTH + WIDTH * WIDTH;
  private static final int FILES = 5 * WIDTH * WIDTH;

  /** A name with its attributes on the wire, at most. */
  private static final int NAME_BYTES = 150;

  private static Path export;
  private static Server server;
  private static Relay relay;
  private static Mount mount;
  private static Shell shell;

  @BeforeAll
  static void start() throws IOException {
    export = RIG.dir("server-export");
    for (String tree : List.of("grep", "find", "named", "again", "pinned", "shared")) {
      Shapes.fiveToADirectory(export.resolve(tree), WIDTH);
    }
    Shapes.fiveToADirectory(export.resolve("few"), 2 * WIDTH);
    for (String tree : List.of("tar", "cp", "parallel")) {
      Shapes.packages(export.resolve(tree), FILES);
    }
    for (int number = 0; number < CACHE_BYTES / (4 * Noise.MIB); number++) {
      Noise.create(export, "filler/" + number, 4 * Noise.MIB);
    }
    shell = RIG.shell().with("EXPORT", export).with("LC_ALL", "C");
    shell.ok(Shapes.COPY_PYTHON);
    server = RIG.serve("server");
    relay = RIG.relay(server.port());
    Launch launch = Launch.with("--cache-size", Integer.toString(CACHE_BYTES));
    mount = RIG.mount("a", relay.address(), server.keyFile(), launch);
    shell = shell.with("DIR", mount.dir());
    shell.ok("cat \"$DIR\"/filler/* > /dev/null");
    assertThat(mount.status().number("cache.used_bytes")).isGreaterThan(CACHE_BYTES * 7L / 8);
  }

  /**
   * Otherwise tests that follow each other closely are one walk, which goes on into the next tree.
   */
  @BeforeEach
  void endWalks() {
    int links = mount.log().split("again\n", -1).length;
    relay.cut();
    await().until(() -> mount.log().split("again\n", -1).length > links);
    shell.ok("test -d \"$DIR/filler\"");
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = ';',
      value = {
        "grep; grep -rc a grep | sort",
        "tar; tar c tar | tar xO | cksum",
        "cp; rm -rf \"$COPY\" && cp -a cp \"$COPY\" && diff -r --no-dereference \"$COPY\" \"$EXPORT/cp\"",
        "parallel; find parallel -type f | xargs -P4 -n60 cksum | sort",
        "named; (cd \"$EXPORT\" && find named -type f) | sort | xargs cksum"
      })
  void readingATreeTakesARequestForSixFilesAndFetchesEachOnce(String tree, String script)
      throws Exception {
    Cost cost = sameAsInExport(script);
    assertThat(cost.requests()).isBetween(1L, FILES / 6L);
    long content = bytesOf(tree);
    assertThat(cost.received()).isBetween(content, content * 21 / 20 + 2 * FILES * NAME_BYTES);
  }

  @Test
  void aWalkThatOnlyListsFetchesNoContent() throws Exception {
    Cost cost = sameAsInExport("find find -printf '%p %s %T@\\n' | sort");
    assertThat(cost.requests()).isBetween(1L, DIRECTORIES / 10L);
    assertThat(cost.received()).isLessThan((long) (FILES + DIRECTORIES) * NAME_BYTES);

    assertThat(sameAsInExport("cat find/part3/module3/file3.c").requests()).isOne();
  }

  @Test
  void aWalkThatStopsHasFetchedLittleInVain() throws Exception {
    int read = 4;
    Cost cost =
        sameAsInExport("find few -type f | sort | sed -n 1,%dp | xargs cat".formatted(read));
    long bound = 2 * Noise.MIB + read * (4 * 6400 + 128 * 1024);
    assertThat(bound).isLessThan(bytesOf("few") / 3);
    assertThat(cost.received()).isLessThan(bound + 4 * (FILES + DIRECTORIES) * NAME_BYTES);
  }

  @Test
  void importsTakeFewerRequestsThanModules() throws Exception {
    AtomicLong modules = new AtomicLong();
    Cost cost = Cost.of(mount, relay, () -> modules.set(Long.parseLong(shell.ok(Shapes.IMPORTS))));
    System.out.println("Imports of " + modules + " modules: " + cost);
    assertThat(modules).hasValueGreaterThan(100);
    assertThat(cost.requests()).isLessThan(modules.get() * 2 / 3);
  }

  @Test
  void aCachedTreeIsCheckedInBulkAfterAReconnectionAndARemount() throws Exception {
    String read = "grep -rc a again | sort";
    sameAsInExport(read);
    for (Runnable interruption : List.<Runnable>of(relay::cut, mount::remount)) {
      interruption.run();
      Files.writeString(
          export.resolve("again/part7/module7/file1.c"), "a\n", StandardOpenOption.APPEND);
      await().until(() -> mount.status().connected());
      Cost cost = sameAsInExport(read);
      assertThat(cost.requests()).isBetween(1L, DIRECTORIES / 8L);
      assertThat(cost.received()).isLessThan((long) (FILES + DIRECTORIES) * NAME_BYTES);
    }
  }

  @Test
  void pinningTakesTheSameWay() throws Exception {
    Cost cost = Cost.of(mount, relay, () -> shell.ok("larder pin \"$DIR/pinned\""));
    assertThat(cost.requests()).isBetween(1L, FILES / 20L);
    assertThat(sameAsInExport("grep -rc a pinned | sort").requests()).isZero();
    shell.ok("larder unpin \"$DIR/pinned\"");
  }

  @Test
  void whatWasFetchedAheadFollowsChanges() {
    Mount other = RIG.mount("b", server, "--write-back");
    Shell both = shell.with("B", other.dir());
    both.ok("cd \"$DIR\"; find shared -type f | sort | sed -n 1,50p | xargs cksum");
    both.ok("cd \"$B/shared\"; echo new | tee part*/module5/file0.c; rm part*/module6/file0.c");
    both.ok("diff -r \"$B/shared\" \"$DIR/shared\"; diff -r \"$EXPORT/shared\" \"$DIR/shared\"");
    other.unmount();
  }

  private static long bytesOf(String tree) {
    return Long.parseLong(
        shell.with("T", tree).ok("find \"$EXPORT/$T\" -type f -exec cat {} + | wc -c"));
  }

  private static Cost sameAsInExport(String script) throws Exception {
    Shell copying = shell.with("COPY", RIG.scratch().resolve("copy"));
    String expected = copying.ok("cd \"$EXPORT\"; " + script);
    Cost cost =
        Cost.of(
            mount,
            relay,
            () -> assertThat(copying.ok("cd \"$DIR\"; " + script)).isEqualTo(expected));
    System.out.println(script + ": " + cost);
    return cost;
  }
}
