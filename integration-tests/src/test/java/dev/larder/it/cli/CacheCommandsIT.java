package dev.larder.it.cli;

import static dev.larder.it.cli.Refusals.assertRefused;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import java.time.Duration;
import java.util.stream.Stream;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** prefetch, pin, unpin and evict, judged by the bytes that cross the wire. */
class CacheCommandsIT {
  private static final long MIB = 1 << 20;

  @RegisterExtension static final Rig RIG = new Rig();
  private static Relay relay;
  private static Mount mount;
  private static Shell shell;

  @BeforeAll
  static void start() {
    Server server = RIG.serve("server");
    shell = RIG.shell();
    shell.ok(
        """
        cd server-export
        mkdir -p tree/sub pinned big filler
        for file in tree/a tree/sub/b pinned/a $'caf\\xe9\\n'; do head -c 1M /dev/urandom > "$file"; done
        for file in {big,filler}/{1..10}; do head -c 2M /dev/urandom > $file; done
        """);
    relay = RIG.relay(server.port());
    mount = RIG.mount("m", relay.address(), server.keyFile(), Launch.with("--cache-size", "16M"));
  }

  @Test
  void prefetchAndEvictAreRecursive() {
    assertThat(shell.ok("cd m/tree/sub; larder prefetch .."))
        .endsWith("Fetched ..: 2 files, 2.0 MiB")
        .doesNotContain("\r", "\033");
    assertThat(downloadedBy("diff -r m/tree server-export/tree")).isLessThan(MIB / 8);
    assertThat(shell.ok("larder evict m/tree")).matches("Evicted m/tree: 2\\.\\d MiB freed");
    assertThat(downloadedBy("diff -r m/tree server-export/tree")).isGreaterThan(2 * MIB);
  }

  @Test
  void aPinSurvivesPressureAndARemountAndFollowsTheServer() {
    assertThat(shell.ok("larder pin m/pinned")).endsWith("1 file, 1.0 MiB");
    mount.remount();
    shell.ok("larder evict m; cat m/filler/* > /dev/null");
    assertThat(downloadedBy("cmp m/pinned/a server-export/pinned/a")).isLessThan(MIB / 8);

    long before = relay.bytesToClient();
    shell.ok("head -c 1M /dev/urandom > new; mv new server-export/pinned/b");
    await().atMost(Duration.ofSeconds(30)).until(() -> relay.bytesToClient() - before > MIB);
    await().until(() -> mount.status().number("cache.pinned_bytes") >= 2 * MIB);
    assertThat(downloadedBy("diff -r m/pinned server-export/pinned")).isLessThan(MIB / 8);

    assertThat(shell.ok("larder pins m"))
        .containsPattern("2 +2.0 MiB +all +" + mount.path("pinned"));
    assertThat(shell.ok("larder evict m/pinned")).contains("0 B freed; kept 2 pinned files");
    assertRefused(shell.larder("unpin", "m/tree"), 1, "tree is not pinned");

    shell.ok("larder unpin m/pinned; larder evict m/pinned");
    assertThat(shell.ok("larder pins m --json")).isEqualTo("[]");
    assertThat(shell.ok("larder evict m/pinned")).endsWith("none of it was cached");
    assertThat(downloadedBy("diff -r m/pinned server-export/pinned")).isGreaterThan(2 * MIB);
    assertThat(shell.ok("larder evict m/pinned 3< m/pinned/a"))
        .endsWith("kept 1 open or unsent file");
  }

  @Test
  void whatTheServerCannotReadHoldsUpNoOtherPinnedFile() {
    shell.ok("mkdir -p bound-export/{p,q,r}");
    Launch bound =
        Launch.DEFAULT.andWrapper("setpriv", "--bounding-set", "-dac_override,-dac_read_search");
    Mount laptop = RIG.mount("laptop", RIG.serve("bound", bound));
    shell.ok(
        """
        larder pin laptop/p laptop/q
        cd bound-export
        mkdir -m 0 ../unlisted; mv ../unlisted p
        (umask 777; echo hidden > ../unread); mv ../unread p/a
        head -c 1M /dev/urandom > ../new; cp ../new p/z; mv ../new q
        """);
    await()
        .atMost(Duration.ofSeconds(30))
        .until(() -> laptop.status().number("cache.pinned_bytes") >= 2 * MIB);
    shell.ok("larder pin laptop/r");
    assertThat(shell.ok("larder pins laptop")).contains("p/unlisted: Permission denied");
  }

  @Test
  void aPinThatCannotFitIsRefusedWithTheSizes() {
    assertRefused(shell.larder("pin", "m/big"), 1, "20", "16", "--cache-size");
  }

  @Test
  void aTerminalGetsABarAndAnyNameStaysText() {
    String screen =
        shell
            .with("TERM", "xterm")
            .with("SHELL", "/bin/sh")
            .ok("script -qec 'larder prefetch m/caf*' /dev/null");
    assertThat(screen)
        .containsPattern("\r\033\\[K\\[[#-]{20}] \\d+%")
        .endsWith("Fetched m/caf\\xe9\\x0a: 1 file, 1.0 MiB");
  }

  @Test
  void theBarFitsANarrowTerminal() {
    String screen =
        shell
            .with("TERM", "xterm")
            .with("SHELL", "/bin/sh")
            .ok("script -qec 'stty cols 40; larder prefetch m/tree/a' /dev/null");
    assertThat(Stream.of(screen.split("\r\033\\[K", -1)).filter(line -> line.startsWith("[")))
        .isNotEmpty()
        .allMatch(bar -> bar.length() < 40);
  }

  @Test
  void oneBadPathDoesNotStopTheOthers() {
    Result result = shell.larder("prefetch", "m/absent", "m/tree/a");
    assertRefused(result, 1, "absent");
    assertThat(result.stdout()).contains("Fetched m/tree/a");
  }

  private static long downloadedBy(String script) {
    long before = relay.bytesToClient();
    shell.ok(script);
    return relay.bytesToClient() - before;
  }
}
