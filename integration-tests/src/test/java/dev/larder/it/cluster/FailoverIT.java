package dev.larder.it.cluster;

import static dev.larder.it.bench.Noise.MIB;
import static dev.larder.it.cluster.Cluster.PATIENCE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.bench.Noise;
import dev.larder.it.cluster.Cluster.Roaming;
import dev.larder.it.harness.Job;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Shell;
import java.io.IOException;
import java.util.List;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Mounts that are given two servers, one of which dies. */
class FailoverIT {
  @RegisterExtension static final Rig RIG = new Rig();

  private static Cluster cluster;

  @BeforeAll
  static void start() {
    cluster = new Cluster(RIG);
  }

  @BeforeEach
  void revive() {
    cluster.reviveVictim();
  }

  /** A fair choice puts 24 mounts on one server once in eight million runs. */
  @Test
  @Tag("long")
  void mountsSpreadOverTheServers() {
    Relay first = RIG.relay(cluster.victim.port());
    Relay second = RIG.relay(cluster.survivor.port());
    String both = first.address() + "," + second.address();
    for (int number = 0; number < 24 && (first.bytes() == 0 || second.bytes() == 0); number++) {
      Mount mount = RIG.mount("spread" + number, both, cluster.victim.keyFile(), Launch.DEFAULT);
      mount.kill();
      if (number == 0) {
        assertThat(List.of(first.bytes(), second.bytes())).as("one mount, one server").contains(0L);
      }
    }
    assertThat(List.of(first.bytes(), second.bytes())).doesNotContain(0L);
  }

  @Test
  void cacheAndLocksSurviveAFailover() throws IOException, InterruptedException {
    Noise cached = Noise.create(cluster.survivor.export(), "cached", 8L * MIB);
    Roaming roaming = cluster.mountOnVictim("holder");
    roaming.toSurvivor().refuse();
    Shell shell = cluster.shell.with("A", roaming.mount().dir());
    Job holder =
        shell.startPython(
            """
            import fcntl, os
            os.chdir(os.environ["A"])
            with open("whole", "w") as whole, open("range", "w") as part:
                for file, lock in ((whole, fcntl.flock), (part, fcntl.lockf)):
                    lock(file, fcntl.LOCK_EX)
                    print("under the lock", file=file, flush=True)
                print("locked")
                input()
            """);
    holder.awaitLine("locked", PATIENCE);
    cached.read(roaming.mount().dir());
    assertThat(freeLocks(shell)).isEmpty();

    roaming.toSurvivor().heal();
    cluster.victim.kill();
    // At no time may another mount slip in, not even when the dead server's term runs out.
    long end = System.nanoTime() + Cluster.LEASE.plusSeconds(1).toNanos();
    while (System.nanoTime() - end < 0) {
      assertThat(freeLocks(shell)).isEmpty();
      Thread.sleep(200);
    }
    shell.ok("echo later > \"$W/later\"; cmp \"$A/later\" \"$E/later\"");
    cached.read(roaming.mount().dir());
    assertThat(roaming.toSurvivor().bytesToClient()).isBetween(1L, (long) MIB);

    holder.send("close");
    holder.await(PATIENCE).ok();
    await().atMost(PATIENCE).until(() -> freeLocks(shell), "whole\nrange"::equals);
    assertThat(shell.ok("cat \"$W/whole\" \"$W/range\""))
        .isEqualTo("under the lock\nunder the lock");
  }

  @Test
  void writingProgramsLoseNothingWhenTheirServerDies() {
    Roaming roaming = cluster.mountOnVictim("writer");
    Writers writers = new Writers(cluster.shell.with("A", roaming.mount().dir()));
    writers.awaitMoreRounds();
    cluster.victim.kill();
    writers.awaitMoreRounds();
    writers.stopAndCheck();
    assertThat(roaming.toSurvivor().bytes()).isPositive();
  }

  /** The names of the files whose locks the witness can take. */
  private static String freeLocks(Shell shell) {
    return shell.python(
        """
        import contextlib, fcntl, os
        os.chdir(os.environ["W"])
        for name, lock in (("whole", fcntl.flock), ("range", fcntl.lockf)):
            with open(name, "r+") as file, contextlib.suppress(BlockingIOError):
                lock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                print(name)
        """);
  }
}
