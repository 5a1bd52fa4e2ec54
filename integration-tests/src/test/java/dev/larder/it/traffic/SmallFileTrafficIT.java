package dev.larder.it.traffic;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.bench.Noise;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import java.io.IOException;
import java.nio.file.Path;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** The requests that listing, reading and making small files take. */
class SmallFileTrafficIT {
  @RegisterExtension static final Rig RIG = new Rig();

  private static final int SMALL = 16 << 10;
  private static final int NEIGHBOURS = 2000;
  private static final int NEW_FILES = 50;

  /** Looking up the way to a directory, making it, and setting its attributes. */
  private static final int DIRECTORY_REQUESTS = 6;

  private static Relay relay;
  private static Mount mount;
  private static Shell shell;

  @BeforeAll
  static void start() throws IOException {
    Path export = RIG.dir("server-export");
    for (int number = 0; number < NEIGHBOURS; number++) {
      Noise.create(export, "crowd/all/" + number, SMALL);
    }
    for (int number = 0; number < 100; number++) {
      Noise.create(export, "single/all/" + number, SMALL);
      Noise.create(export, "listed/all/" + number, SMALL);
    }
    shell = RIG.shell().with("E", export).with("N", NEW_FILES);
    shell.ok(
        """
        mkdir -p "$E"/{tree,new/seen,new/exclusive} "$E"/wide/all/{1..40} files
        cp -a /usr/include/linux "$E/tree"
        touch "$E"/wide/all/{1..40}/file
        for n in $(seq "$N"); do echo "$n" > "files/$n"; done
        chmod 640 files/*
        tar -C files --owner 1234 --group 5678 --mtime @1000000000 -cf files.tar .
        """);
    Server server = RIG.serve("server");
    relay = RIG.relay(server.port());
    mount = RIG.mount("a", relay.address(), server.keyFile(), Launch.DEFAULT);
    shell = shell.with("A", mount.dir()).with("B", RIG.mount("b", server).dir());
  }

  /** An earlier test's walk would go on fetching ahead, and be counted in this one. */
  @BeforeEach
  void endEarlierWalks() {
    mount.remount();
  }

  @Test
  void listingCarriesAttributesAndNoContent() throws Exception {
    Cost cost = cost("diff <(cd \"$A\"; ls -l listed/all) <(cd \"$E\"; ls -l listed/all)");
    assertThat(cost.requests()).isBetween(1L, (long) DIRECTORY_REQUESTS);
    assertThat(cost.received()).isLessThan(4 * SMALL);
  }

  @Test
  void treeComesInBatchesAndThenCostsNothing() throws Exception {
    long files = Long.parseLong(shell.ok("find \"$E/tree\" -type f | wc -l"));
    String read = "diff -r \"$A/tree\" \"$E/tree\"";
    assertThat(cost(read).requests()).isBetween(1L, files / 5);
    assertThat(cost(read + "; find \"$A/tree\" -ls").requests()).isZero();
  }

  @Test
  void walkListsSubdirectoriesAhead() throws Exception {
    shell.ok("cd \"$A/wide/all\"; ls -U . $(ls -U | head -5)");
    assertThat(cost("cd \"$A/wide/all\"; ls -U $(ls -U | sed -n 6,10p)").requests()).isLessThan(5);
  }

  @Test
  void openingOneFileLeavesItsDirectoryAlone() throws Exception {
    Cost cost = cost("ls \"$A/single/all\"; cmp \"$A/single/all/7\" \"$E/single/all/7\"");
    assertThat(cost.received()).isBetween((long) SMALL, 3L * SMALL);
  }

  @Test
  void fetchingAheadKeepsToABudget() throws Exception {
    Cost cost =
        cost(
            """
            cd "$A/crowd/all"
            names=(*)
            for name in "${names[@]:0:10}"; do cmp "$name" "$E/crowd/all/$name"; done
            """);
    assertThat(cost.received()).isBetween(11L * SMALL, (long) NEIGHBOURS * SMALL / 2);
  }

  @Test
  void newFileInAnUnseenDirectoryTakesOneRequest() throws Exception {
    Cost cost = cost("mkdir \"$A/new/unseen\"; tar -C \"$A/new/unseen\" -xf files.tar");
    assertThat(cost.requests()).isBetween((long) NEW_FILES, (long) NEW_FILES + DIRECTORY_REQUESTS);
    assertUnpacked("new/unseen");
  }

  @Test
  void newFileOfSeveralBlocksTakesOneRequestToo() throws Exception {
    shell.ok("mkdir larger; for n in {1..10}; do head -c 500000 /dev/urandom > larger/$n; done");
    Cost cost = cost("mkdir \"$A/new/larger\"; cp larger/* \"$A/new/larger\"");
    assertThat(cost.requests()).isBetween(10L, 10L + DIRECTORY_REQUESTS);
    shell.ok("diff -r larger \"$E/new/larger\"");
  }

  @Test
  void newFileInASeenDirectoryTakesTwoRequests() throws Exception {
    shell.ok("ls \"$B/new/seen\"");
    Cost cost = cost("tar -C \"$A/new/seen\" -xf files.tar");
    assertThat(cost.requests()).isBetween((long) NEW_FILES, 2L * NEW_FILES + DIRECTORY_REQUESTS);
    assertUnpacked("new/seen");
  }

  @Test
  void aSmallWriteIsOneCallOfTheKernel() {
    // Each call is one read of the device by the mount's process.
    String reads =
        shell
            .with("PID", mount.pid())
            .ok(
                """
                reads() { awk '/^syscr/ { print $2 }' "/proc/$PID/io"; }
                before=$(reads)
                dd if=/dev/zero of="$A/appended" bs=64 count=5000 oflag=append conv=notrunc status=none
                echo $(($(reads) - before))
                """);
    assertThat(Long.parseLong(reads)).isBetween(5000L, 8500L);
  }

  @Test
  void exclusiveCreateStaysExactInAnUnseenDirectory() {
    shell.python(
        """
        import os
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
        for turn in range(10):
            a, b = (f"{os.environ[mount]}/new/exclusive/{turn}" for mount in "AB")
            os.mkdir(a)
            os.close(os.open(a + "/first", flags))
            unsent = os.open(a + "/lock", flags)
            try:
                os.open(b + "/lock", flags)
                raise AssertionError("both mounts created the file")
            except FileExistsError:
                os.close(unsent)
        """);
  }

  private static void assertUnpacked(String directory) {
    Shell there = shell.with("D", directory);
    there.ok("diff -r files \"$E/$D\"; diff -r files \"$B/$D\"");
    assertThat(there.ok("stat -c '%a %u %g %Y' \"$E/$D\"/* | sort -u"))
        .isEqualTo("640 1234 5678 1000000000");
  }

  private static Cost cost(String script) throws Exception {
    return Cost.of(mount, relay, () -> shell.ok(script));
  }
}
