package dev.larder.it.cluster;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.bench.Noise;
import dev.larder.it.faults.Program;
import dev.larder.it.harness.Job;
import dev.larder.it.harness.Metrics;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import dev.larder.it.harness.Storage;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.concurrent.locks.LockSupport;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** An active server and a standby, under a write-back mount A and a plain mount B. */
class TakeoverIT {
  private static final Duration LEASE = Duration.ofSeconds(5);
  private static final int ATTEMPTS = 5;

  @RegisterExtension static final Rig RIG = new Rig();

  private static ServerPair servers;
  private static Mount a;
  private static Mount b;
  private static Shell shell;

  @BeforeAll
  static void start() {
    servers = ServerPair.on(Storage.of(RIG), LEASE);
    a = servers.mount("a", "--write-back");
    b = servers.mount("b", "--cache-size", "16M");
    shell =
        RIG.shell()
            .with("A", a.dir())
            .with("B", b.dir())
            .with("W", b.dir())
            .with("E", servers.first().export())
            .with("L", RIG.dir("local"));
  }

  @BeforeEach
  void revive() {
    servers.revive();
  }

  @Test
  void programsOnlyPauseWhenTheActiveServerIsKilled() {
    try (Program program = new Program(shell)) {
      program.run(
          """
          (A / "kept").mkdir()
          (B / "kept/large").write_bytes(noise(24 * MIB))
          reader = os.open(A / "kept/large", O_RDONLY)
          upload = open(B / "kept/upload", "wb", 0)
          upload.write(noise(20 * MIB, 1))
          held = {}
          for name, lock in (("whole", fcntl.flock), ("range", fcntl.lockf)):
              held[name] = lock, open(A / "kept" / name, "w")
              lock(held[name][1], fcntl.LOCK_EX)
              print("under the lock", file=held[name][1], flush=True)
          """);
      Writers writers = new Writers(shell);
      writers.awaitMoreRounds();
      Server killed = servers.active();
      killed.kill();
      writers.awaitMoreRounds();
      writers.stopAndCheck();

      program.run(
          """
          # It is larger than the cache, so the dead server had the only copy of its start.
          upload.close()
          everywhere("kept/upload", noise(20 * MIB, 1))
          (B / "kept/large").write_bytes(b"replaced")
          same(contents(reader), noise(24 * MIB))
          def take(name, lock):
              with open(B / "kept" / name, "r+") as file:
                  return outcome(lock, file, fcntl.LOCK_EX | fcntl.LOCK_NB)
          for name, (lock, file) in held.items():
              same(take(name, lock), "EAGAIN")
              file.close()
              eventually(lambda: take(name, lock), "ok")
              everywhere("kept/" + name, b"under the lock\\n")
          """);
      assertThat(a.status().field("server").getAsString())
          .isEqualTo(servers.otherThan(killed).address());
    }
  }

  @Test
  void aHalfDonePublishIsUndoneAndItsRetryAppliesOnce() throws IOException {
    Noise.create(RIG.scratch(), "old", Noise.MIB);
    Noise.create(RIG.scratch(), "addition", 48L * Noise.MIB);
    shell.ok("cat old addition > new");
    boolean caught = false;
    for (int attempt = 0; attempt < ATTEMPTS && !caught; attempt++) {
      servers.revive();
      Server active = servers.active();
      Shell named = shell.with("F", "appended" + attempt);
      named.ok("cp old \"$B/$F\"");
      Job writer = named.start("dd if=addition of=\"$B/$F\" bs=1M oflag=append conv=notrunc");
      Path exported = active.export().resolve("appended" + attempt);
      ProcessHandle process = ProcessHandle.of(active.pid()).orElseThrow();
      while (Files.size(exported) == Noise.MIB && writer.isAlive()) {
        LockSupport.parkNanos(200_000);
      }
      process.destroyForcibly();
      active.awaitExit();
      caught = named.run("cmp -s old \"$E/$F\" || cmp -s new \"$E/$F\"").exitCode() != 0;

      writer.await(Cluster.PATIENCE).ok();
      named.ok("for view in \"$A\" \"$B\" \"$E\"; do cmp new \"$view/$F\"; done");
    }
    assertThat(caught).as("a kill fell inside the publish").isTrue();
    assertThat(shell.ok("larder recover \"$B\" --json")).isEqualToIgnoringWhitespace("[]");
  }

  @Test
  void aFrozenServerNeverRunsAgain() {
    Server frozen = servers.active();
    frozen.pause();
    shell.ok("mkdir \"$B/after the freeze\"; test -d \"$A/after the freeze\"");
    assertThat(frozen.awaitExit()).as("the exit code of SIGKILL").isEqualTo(137);
    assertThat(servers.active()).isSameAs(servers.otherThan(frozen));
  }

  @Test
  void aCachedTreeCostsNoRequest() {
    shell.ok(
        "mkdir -p \"$A/tree/below\"; for n in {1..9}; do echo $n > \"$A/tree/below/$n\"; done");
    assertThat(a.status().field("write_back.active").getAsBoolean()).isTrue();
    String read = "grep -r . \"$B/tree\" | wc -l";
    assertThat(shell.ok(read)).isEqualTo("9");
    await()
        .atMost(Cluster.PATIENCE)
        .untilAsserted(
            () -> {
              long before = b.status().requests();
              assertThat(shell.ok(read)).isEqualTo("9");
              assertThat(b.status().requests()).isEqualTo(before);
            });
  }

  @Test
  void doctorAndTheMetricsNameTheActiveServer() {
    Server active = servers.active();
    Server standby = servers.otherThan(active);
    String key = active.keyFile().toString();
    assertThat(shell.larder("doctor", servers.addresses(), "--key-file", key).stdout())
        .contains(active.address() + " is the active server", standby.address() + " is a standby");
    Result alone = shell.larder("doctor", standby.address(), "--key-file", key);
    assertThat(alone.exitCode()).isNotZero();
    assertThat(alone.stdout()).contains("none of these servers is the active one");
    assertThat(Metrics.value(active.log(), "larder_server_epoch")).isPositive();
    assertThat(Metrics.value(standby.log(), "larder_server_active")).isZero();
  }

  @ParameterizedTest
  @ValueSource(strings = {"--shared-storage", "--shared-storage --failover"})
  void aServerWithSharedStorageIsRefused(String flags) {
    Server active = servers.active();
    Result refused =
        shell
            .with("STATE", active.stateDir())
            .with("KEY", active.keyFile())
            .run(
                "larder serve \"$E\" --state-dir \"$STATE\" --key-file \"$KEY\" --listen 0 "
                    + flags);
    assertThat(refused.exitCode()).isEqualTo(2);
    assertThat(refused.stderr()).contains("--shared-storage", "--failover").hasLineCount(1);
  }
}
