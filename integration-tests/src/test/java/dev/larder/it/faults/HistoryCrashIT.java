package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Job;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Sample;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import dev.larder.it.history.Past;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Wherever the server dies, the new version arrives and history has the old one. */
class HistoryCrashIT {
  private static final Map<String, String> CHANGES =
      Map.of("remove", "rm f", "replace", "mv g f", "rewrite", "echo new > f");

  @RegisterExtension final Rig rig = new Rig();

  private final Tripwire tripwire = new Tripwire(rig);
  private Server server;
  private Mount mount;
  private Past past;
  private int trials;

  @Test
  @Timeout(3600)
  void aKillAtAnyStepLosesNeitherVersion() throws Exception {
    killAtSteps("--validate=lease");
  }

  @Test
  @Tag("long")
  @Timeout(3600)
  void aKillAtAnyStepOfABatchLosesNeitherVersion() throws Exception {
    killAtSteps("--write-back");
  }

  private void killAtSteps(String flag) throws Exception {
    start(rig.dir("disk"), rig.dir("disk"), flag);
    // The file then has a second name, which must neither stay nor count as an edit.
    int link = killAt("replace", Steps.EVERY).indexOf("linkat") + 1;
    assertThat(link).isPositive();
    killAt("replace", link + 1);
    new Steps(this::killAt)
        .walk("kill -9", List.of("remove", "replace", "rewrite"), Sample.of(2, 3), this::killAt);
  }

  @Test
  void aPowerLossThatTakesTheLogLeavesTheVersions() throws IOException {
    losePower(true);
  }

  @Test
  @Tag("long")
  void aPowerLossOfOneDiskWithExportAndStateLeavesTheVersions() throws IOException {
    losePower(false);
  }

  private void losePower(boolean onTwoDisks) throws IOException {
    LoopDisk first = new LoopDisk(rig, "first");
    List<LoopDisk> disks =
        onTwoDisks ? List.of(first, new LoopDisk(rig, "second")) : List.of(first);
    start(first.dir(), disks.get(disks.size() - 1).dir(), "--validate=lease");
    Shell shell = rig.shell().with("LONG", "n".repeat(200));
    shell.ok("cd a; for f in $LONG removed replaced rewritten; do echo old > $f; done; rm $LONG");
    shell.ok("cd a; rm removed; echo new > g; mv g replaced; echo new > rewritten");

    server.kill();
    disks.forEach(LoopDisk::losePower);
    server.start();
    Site.soon().until(() -> mount.status().connected());

    for (String name : List.of("n".repeat(200), "removed", "replaced", "rewritten")) {
      assertThat(past.texts(name)).as(name).containsExactly("old");
    }
    past.restore("removed", past.versions("removed").get(0).time());
    assertThat(shell.ok("cat a/removed a/replaced a/rewritten")).isEqualTo("old\nnew\nnew");
  }

  @Test
  void aRestoreThatIsKilledGoesOnAndCanBeUndone() throws Exception {
    start(rig.dir("disk"), rig.dir("disk"), "--validate=lease");
    Shell shell = rig.shell();
    shell.ok("mkdir a/t; for n in 1 2 3 4; do echo old > a/t/$n; done");
    long then = past.moment();
    String before = Past.treeOf(shell, server.export().resolve("t"));
    shell.ok("for n in 1 2 3 4 5; do echo new > a/t/$n; done");
    long later = past.moment();
    String after = Past.treeOf(shell, server.export().resolve("t"));

    tripwire.arm(30, Tripwire.KILL, 1);
    try (Job restore = shell.start("larder restore a/t --at " + Instant.EPOCH.plusNanos(then))) {
      server.awaitExit();
      tripwire.disarm();
      server.start();
      restore.await(Duration.ofSeconds(90));
    }
    assertThat(Past.treeOf(shell, server.export().resolve("t"))).isEqualTo(before);
    past.restore("t", later);
    assertThat(Past.treeOf(shell, server.export().resolve("t"))).isEqualTo(after);
  }

  private List<String> killAt(String change, int step) throws IOException {
    String dir = "d" + ++trials;
    Shell shell = rig.shell().with("DIR", mount.path(dir));
    shell.ok("mkdir \"$DIR\"; cd \"$DIR\"; echo old > f; echo new > g; sync f g .");
    long then = past.moment();
    Path exported = server.export().resolve(dir);
    String before = Past.treeOf(shell, exported);

    tripwire.arm(step, Tripwire.KILL, 1);
    List<String> calls;
    try (Job job = shell.start("cd \"$DIR\"; " + CHANGES.get(change) + "; sync .")) {
      Site.soon().until(() -> !job.isAlive() || !server.isAlive());
      calls = tripwire.disarm();
      if (step != Steps.EVERY) {
        server.kill();
        server.awaitExit();
        server.start();
      }
      job.await(Duration.ofSeconds(90)).ok();
    }
    Site.soon().until(() -> mount.status().connected());

    assertThat(shell.ok("cd \"$DIR\"; ls; cat f || true"))
        .isEqualTo(Map.of("remove", "g", "replace", "f\nnew", "rewrite", "f\ng\nnew").get(change));
    assertThat(past.texts(dir + "/f")).as("after %s", calls).containsExactly("old");
    past.restore(dir, then);
    assertThat(Past.treeOf(shell, exported)).as("after %s", calls).isEqualTo(before);
    return calls;
  }

  private void start(Path exportDisk, Path stateDisk, String flag) throws IOException {
    Path export = Files.createDirectory(exportDisk.resolve("export"));
    rig.shell().exec("sync", export.toString(), exportDisk.toString()).ok();
    Path key = rig.scratch().resolve("key");
    server =
        rig.serve("server", export, stateDisk.resolve("state"), key, tripwire.around(Site.SERVER));
    mount = rig.mount("a", server, Launch.with("--timeout", "10m", flag));
    past = new Past(mount);
  }
}
