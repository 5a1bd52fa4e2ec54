package dev.larder.it.cli;

import static dev.larder.it.cli.Refusals.assertRefused;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.google.gson.JsonArray;
import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Metrics;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import dev.larder.it.harness.Status;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** status, recover, metrics and logs: how people learn where their work is. */
class WatchingIT {
  private static final Duration PATIENCE = Duration.ofSeconds(30);

  @RegisterExtension static final Rig RIG = new Rig();
  private static Server server;
  private static Mount watched;
  private static Mount quiet;
  private static Shell shell;

  @BeforeAll
  static void start() {
    Launch loud = Launch.with("--metrics", "127.0.0.1:0", "--verbose");
    server = RIG.serve("server", loud);
    watched = RIG.mount("a", server, loud.andFlags("--cache-size", "64M"));
    quiet = RIG.mount("b", server);
    shell = RIG.shell();
  }

  @Test
  void statusFindsTheMountFromInsideWithNoEnvironment() {
    shell.ok("mkdir -p a/deep/er; seq 1000 > a/deep/file; cat a/deep/file; ln -s a/deep shortcut");
    JsonObject json =
        JsonParser.parseString(
                shell.ok("cd shortcut/er; env -i PATH=\"$PATH\" larder status . --json"))
            .getAsJsonObject();
    Status status = new Status(json);
    assertThat(json.keySet()).contains("rtt_ms", "transfers", "unsent_files", "kept", "conflicts");
    assertThat(status.field("mount_point").getAsString()).isEqualTo(watched.dir().toString());
    assertThat(status.connected()).isTrue();
    assertThat(status.number("cache.limit_bytes")).isEqualTo(64 << 20);
    assertThat(status.number("cache.used_bytes")).isPositive();
    assertThat(status.number("pid")).isEqualTo(watched.pid());
  }

  @Test
  void statusWithNoDirectoryListsEveryMount() {
    assertThat(JsonParser.parseString(shell.ok("larder status --json")).getAsJsonArray())
        .extracting(each -> each.getAsJsonObject().get("mount_point").getAsString())
        .contains(watched.dir().toString(), quiet.dir().toString());
  }

  @Test
  void watchRepeatsUntilItsReaderGoes() {
    assertThat(shell.ok("larder status b --watch | grep -m2 Server").lines())
        .hasSize(2)
        .allMatch(line -> line.contains(server.address() + ", connected, round trip"));
  }

  @Test
  void anotherUserCannotReachTheSocket() {
    String socket =
        shell
            .with("PID", quiet.pid())
            .ok("ss -Hxlp | awk -v owner=\"pid=$PID,\" 'index($0, owner) { print $5 }'");
    assertThat(Path.of(socket)).exists();
    Result result =
        shell
            .with("SOCKET", socket)
            .run("setpriv --reuid 65534 --regid 65534 --clear-groups stat \"$SOCKET\"");
    assertThat(result.stderr()).contains("Permission denied");
  }

  @Test
  void recoverRestoresWithoutOverwritingAndDiscards() {
    shell.python(
        """
        for name in b'one\\xe9\\n', b'two':
            open(b'a/' + name, 'w').close()
            with open(b'a/' + name, 'w') as last, open(b'b/' + name, 'w') as first:
                last.write('last')
                first.write('first')
        """);
    JsonArray items = JsonParser.parseString(shell.ok("larder recover a --json")).getAsJsonArray();
    assertThat(items)
        .extracting(item -> item.getAsJsonObject().get("path").getAsString())
        .containsExactlyInAnyOrder("one\\xe9\\x0a", "two");
    Shell withIds = shell;
    for (var item : items) {
      JsonObject fields = item.getAsJsonObject();
      withIds =
          withIds.with(
              fields.get("path").getAsString().substring(0, 3), fields.get("id").getAsString());
    }
    assertThat(shell.ok("larder status a")).contains("2 replaced versions", "larder recover");

    assertRefused(withIds.run("larder recover a --restore $one --to a/two"), 2, "exists");
    assertRefused(withIds.run("larder recover a --restore $one --to absent/file"), 1, "still kept");
    assertThat(
            withIds.ok(
                "larder recover a --restore $one >&2; cat b/two b/one$'\\xe9\\n'.recovered-$one"))
        .isEqualTo("lastfirst");
    assertThat(withIds.ok("larder recover b --discard $two >&2; larder recover a"))
        .isEqualTo("Nothing is kept.");
    assertRefused(withIds.run("larder recover a --discard $two"), 2, "nothing is kept");
  }

  @Test
  void metricsFollowTheWork() throws IOException {
    double publishes = Metrics.value(server.log(), "larder_server_publishes_total");
    double sent = Metrics.value(watched.log(), "larder_mount_sent_bytes_total");
    shell.ok("head -c 100000 /dev/urandom > a/measured");
    assertThat(Metrics.value(server.log(), "larder_server_publishes_total"))
        .isGreaterThan(publishes);
    assertThat(Metrics.value(watched.log(), "larder_mount_sent_bytes_total"))
        .isGreaterThan(sent + 100_000);
    assertThat(Metrics.value(watched.log(), "larder_cache_limit_bytes")).isEqualTo(64 << 20);
    assertThat(shell.ok("ss -Htlnp"))
        .contains("pid=" + watched.pid() + ",")
        .doesNotContain("pid=" + quiet.pid() + ",");
  }

  @Test
  void logsAreQuietUnlessVerboseAndHoldNoSecret() throws IOException {
    shell.ok("echo confidential > a/traced$'\\n'name; cat b/traced*; ! cat b/absent");
    await().atMost(PATIENCE).until(() -> watched.log().contains("traced\\x0aname"));
    assertThat(quiet.log()).doesNotContain("traced", "absent", "DEBUG");
    String key = Files.readString(server.keyFile()).strip();
    assertThat(watched.log() + server.log())
        .doesNotContain(key.substring(key.length() - 30), "confidential");
  }
}
