package dev.larder.it.traffic;

import static dev.larder.it.bench.Noise.MIB;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.bench.Noise;
import dev.larder.it.harness.Job;
import dev.larder.it.harness.LarderProcess;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** The bytes that large files move, and what goes on while they do. */
class BigFileTrafficIT {
  @RegisterExtension static final Rig RIG = new Rig();

  private static final Duration PATIENCE = Duration.ofSeconds(30);
  private static final long MEDIUM = 64L * MIB;
  private static final long SMALL_CHANGE_BYTES = 1_000_000;

  /** Far below the size of the files, with room for the classes that a JVM loads meanwhile. */
  private static final long SMALL_CHANGE_IO_BYTES = 16L * MIB;

  private static Server server;
  private static Relay relay;
  private static Mount mount;
  private static Shell shell;

  @BeforeAll
  static void start() throws IOException {
    Path export = RIG.dir("server-export");
    // Content that the other side has already would not travel.
    for (String name : List.of("noise", "filled", "uploaded")) {
      Noise.create(RIG.scratch(), name, MEDIUM);
    }
    shell = RIG.shell().with("E", export);
    shell.ok(
        """
        for name in changed synced dammed served; do cp noise "$E/$name"; done
        cp filled "$E"
        for part in {1..16}; do cat noise; done > "$E/gibibyte"
        mkdir "$E/aside" "$E/album"
        for n in {1..40}; do head -c 4M noise > "$E/album/$n"; done
        echo small > "$E/aside/small"
        for n in {1..9}; do echo "$n" > "$E/aside/$n"; done
        cat /usr/include/linux/*.h > text
        cp text "$E/text"
        """);
    server = RIG.serve("server");
    relay = RIG.relay(server.port());
    mount = RIG.mount("a", relay.address(), server.keyFile(), Launch.DEFAULT);
    shell = shell.with("A", mount.dir());
  }

  /** What an earlier test has left under way would be counted in this one. */
  @BeforeEach
  void awaitEarlierTransfers() {
    await()
        .atMost(PATIENCE)
        .pollDelay(Duration.ZERO)
        .until(() -> mount.status().number("transfers.downloads") == 0);
  }

  @Test
  void firstByteOfAGibibyteTakesAFewRequests() throws Exception {
    Cost cost = cost("head -c1 \"$A/gibibyte\" | cmp -n1 - noise");
    assertThat(cost.requests()).isBetween(1L, 8L);
    assertThat(cost.received()).isLessThan(MIB);
  }

  @Test
  void theRestFillsInForAProgramThatReadsOn() throws Exception {
    long before = relay.bytesToClient();
    try (Job reader = shell.start("exec 3< \"$A/filled\"; head -c3M <&3 | cksum; read -r")) {
      await().atMost(PATIENCE).until(() -> relay.bytesToClient() - before >= MEDIUM);
      assertThat(reader.isAlive()).isTrue();
      assertThat(cost("cmp \"$A/filled\" filled").received()).isLessThan(MIB);
    }
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aProgramThatSeeksGetsWhatItReadsAndAPinAll(boolean writeBack) throws Exception {
    Relay own = RIG.relay(server.port());
    Launch launch = writeBack ? Launch.with("--write-back") : Launch.DEFAULT;
    Mount seeking = RIG.mount("seeking-" + writeBack, own.address(), server.keyFile(), launch);
    Shell there = shell.with("S", seeking.dir());
    String randomReads =
        """
        import mmap, os, random
        original = os.open(os.environ["E"] + "/gibibyte", os.O_RDONLY)
        fd = os.open(os.environ["S"] + "/gibibyte", os.O_RDONLY)
        mapping = mmap.mmap(fd, 0, prot=mmap.PROT_READ)
        for at in random.Random(1).sample(range(0, 1 << 30, 4096), 100):
            assert %s == os.pread(original, 4096, at)
        """;
    String read = randomReads.formatted("os.pread(fd, 4096, at)");
    assertThat(Cost.of(seeking, own, () -> there.python(read)).bytes())
        .isBetween(409_600L, 20_000_000L);
    there.ok("larder evict \"$S/gibibyte\"");
    String mapped = randomReads.formatted("mapping[at : at + 4096]");
    assertThat(Cost.of(seeking, own, () -> there.python(mapped)).bytes())
        .isBetween(409_600L, 120_000_000L);
    // In several reads, each of which the kernel widens more than the last.
    String firstBytes =
        "for file in \"$S\"/album/*; do head -c 32K \"$file\" | cmp -n 32K - noise; done";
    assertThat(Cost.of(seeking, own, () -> there.ok(firstBytes)).bytes())
        .isBetween(40L * 32_768, 8L * MIB);
    there.ok("larder pin \"$S/album/1\"");
    assertThat(Cost.of(seeking, own, () -> there.ok("cmp -n 4M noise \"$S/album/1\"")).received())
        .isLessThan(65_536);
    seeking.kill();
  }

  @Test
  void downloadIsPipelinedAndHoldsNothingElseUp() throws IOException {
    try (Dam dam = new Dam(server.port(), 16L * MIB)) {
      Mount dammed = RIG.mount("dammed", dam.address(), server.keyFile(), Launch.DEFAULT);
      Shell there = shell.with("D", dammed.dir());
      Job reader =
          there.startPython(
              """
              import os
              fd = os.open(os.environ["D"] + "/dammed", os.O_RDONLY)
              os.read(fd, 3 << 20)
              input()
              for offset in (63 << 20, 50 << 20):
                  with open("noise", "rb") as original:
                      assert os.pread(fd, 4096, offset) == os.pread(original.fileno(), 4096, offset)
              """);
      // A reply holds 1 MiB at most, so several requests were out at once.
      await().atMost(PATIENCE).until(dam::heldBytes, held -> held > 3L * MIB);
      assertThat(there.ok("stat -c %s \"$D/aside/small\"; cat \"$D/aside/small\""))
          .isEqualTo("6\nsmall");
      // Enough to have the rest fetched ahead, and then to wait for them.
      assertThat(there.ok("cat \"$D\"/aside/[1-9] | tr -d '\\n'")).isEqualTo("123456789");
      reader.send("read what the download has not reached");
      reader.await(PATIENCE).ok();
      dammed.kill();
    }
  }

  @Test
  void uploadIsPipelinedAndOverlapsWriting() {
    long sent = relay.bytesToServer();
    Job writer =
        shell.startPython(
            """
            import os
            with open(os.environ["A"] + "/uploaded", "wb", buffering=0) as file:
                # The first chunks wait to hear whether the server has them.
                source = open("uploaded", "rb")
                file.write(source.read(9 << 20))
                print("open")
                input()
                file.write(source.read())
                input()
            """);
    writer.awaitLine("open", PATIENCE);
    long requests = mount.status().requests();
    relay.silence();
    try {
      writer.send("write");
      await().atMost(PATIENCE).until(() -> mount.status().requests() - requests >= 3);
    } finally {
      relay.heal();
    }
    await().atMost(PATIENCE).until(() -> relay.bytesToServer() - sent > MEDIUM * 3 / 4);
    writer.send("close");
    writer.await(PATIENCE).ok();
    shell.ok("cmp \"$E/uploaded\" uploaded; cmp \"$A/uploaded\" uploaded");
    assertThat(relay.bytesToServer() - sent).as("bytes sent").isLessThan(MEDIUM * 102 / 100);
  }

  @Test
  void kernelReadsFurtherAheadThanAMountCanAskFor() {
    assertThat(shell.ok("cat \"/sys/class/bdi/$(mountpoint -d \"$A\")/read_ahead_kb\""))
        .isEqualTo("512");
  }

  @Test
  void largeFileDoesNotStayInMemoryTwice() {
    Mount reader = RIG.mount("served", server);
    Shell there = shell.with("S", reader.dir()).with("DATA", reader.cacheDir().resolve("data"));
    there.ok("cmp noise \"$S/served\"");
    reader.remount();
    String resident = "find \"$DATA\" -type f -size +1M -exec fincore -bno RES {} +";
    there.ok("find \"$DATA\" -type f -exec sync {} + -exec cksum {} +");
    assertThat(Long.parseLong(there.ok(resident).strip())).isGreaterThan(MEDIUM / 2);
    there.ok("cmp noise \"$S/served\"");
    await().atMost(PATIENCE).until(() -> Long.parseLong(there.ok(resident).strip()) < MEDIUM / 2);
  }

  @Test
  void onlyTheChangeMovesInBothDirections() throws Exception {
    Relay readerRelay = RIG.relay(server.port());
    Mount reader = RIG.mount("b", readerRelay.address(), server.keyFile(), Launch.DEFAULT);
    Shell both = shell.with("B", reader.dir());
    both.ok("cmp \"$A/changed\" \"$B/changed\"; cp noise changed");
    long before = relay.bytes() + readerRelay.bytes();
    both.ok(
        """
        for file in changed "$A/changed"; do
          dd if=noise of="$file" bs=4096 count=1 seek=9000 conv=notrunc
        done
        """);
    reader.remount();
    both.ok("cmp changed \"$B/changed\"");
    assertThat(relay.bytes() + readerRelay.bytes() - before).isBetween(8192L, SMALL_CHANGE_BYTES);
  }

  @Test
  void appendingToAGibibyteCostsLittleOnBothSides() throws Exception {
    assertSmallChange("echo a line >> \"$A/gibibyte\"");
    assertThat(shell.ok("tail -c +$((1 + (1 << 30))) \"$E/gibibyte\"")).isEqualTo("a line");
  }

  @Test
  void syncingOnePageOfACachedFileCostsLittleOnBothSides() throws Exception {
    shell.ok("cmp noise \"$A/synced\"");
    assertSmallChange("dd if=noise of=\"$A/synced\" bs=4096 count=1 seek=77 conv=notrunc,fsync");
    shell.ok("cmp -n 4096 noise \"$E/synced\" 0 $((77 * 4096))");
  }

  /** On new connections, which compress until they have found their link to be fast. */
  @Test
  void textShrinksOnTheWire() throws IOException {
    Relay fresh = RIG.relay(server.port());
    Shell there =
        shell.with("C", RIG.mount("c", fresh.address(), server.keyFile(), Launch.DEFAULT).dir());
    there.ok("cmp text \"$C/text\"; tac text > \"$C/reversed\"; tac text | cmp - \"$E/reversed\"");
    long half = Files.size(RIG.scratch().resolve("text")) / 2;
    assertThat(fresh.bytesToClient()).isLessThan(half);
    assertThat(fresh.bytesToServer()).isLessThan(half);
  }

  private static void assertSmallChange(String script) throws Exception {
    long serverBefore = ioBytes(server);
    long mountBefore = ioBytes(mount);
    assertThat(cost(script).bytes()).isLessThan(SMALL_CHANGE_BYTES);
    assertThat(ioBytes(server) - serverBefore).as("server I/O").isLessThan(SMALL_CHANGE_IO_BYTES);
    assertThat(ioBytes(mount) - mountBefore).as("mount I/O").isLessThan(SMALL_CHANGE_IO_BYTES);
  }

  /** All that the process has read and written, whether or not it reached the disk. */
  private static long ioBytes(LarderProcess process) throws IOException {
    return Files.readAllLines(Path.of("/proc/" + process.pid() + "/io")).stream()
        .filter(line -> line.startsWith("rchar:") || line.startsWith("wchar:"))
        .mapToLong(line -> Long.parseLong(line.replaceAll("\\D", "")))
        .sum();
  }

  private static Cost cost(String script) throws Exception {
    return Cost.of(mount, relay, () -> shell.ok(script));
  }
}
