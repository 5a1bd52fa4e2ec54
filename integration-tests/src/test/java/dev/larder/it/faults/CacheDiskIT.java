package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Sample;
import dev.larder.protocol.Errno;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;

/** A program writes a file on a mount, and the cache's disk fails at one step of it. */
@Timeout(3600)
class CacheDiskIT {
  private static final List<String> WRITES = List.of("create", "edit", "append", "rewrite");

  @RegisterExtension final Rig rig = new Rig();

  private final Tripwire tripwire = new Tripwire(rig);
  private final Steps steps = new Steps(this::fail);
  private Site site;
  private Program program;

  @Test
  void anErrorAtAnyStepLeavesAWholeVersion() throws Exception {
    start(rig.scratch());
    steps.walk("cache EIO", WRITES, Sample.of(8, 16), this::fail);
  }

  @Test
  void aPowerLossAtAnyStepLeavesAWholeVersion() throws Exception {
    LoopDisk disk = new LoopDisk(rig, "disk");
    start(disk.dir());
    steps.walk(
        "cache power loss",
        WRITES,
        Sample.of(2, 4),
        (change, step) -> crash(change, step, List.of(disk)));
  }

  @Test
  @Tag("long")
  void aKillAtAnyStepLeavesAWholeVersion() throws Exception {
    start(rig.scratch());
    steps.walk(
        "mount kill -9", WRITES, Sample.of(2, 4), (change, step) -> crash(change, step, List.of()));
  }

  private List<String> fail(String change, int step) throws IOException {
    program.run("trial = Trial('" + change + "')");
    tripwire.arm(step, Errno.EIO, 1);
    String outcome = program.outcome("trial.make_change()");
    List<String> calls = tripwire.disarm();
    assertThat(outcome).as("after %s", calls).isIn("ok", calls.size() < step ? "ok" : "EIO");
    check(outcome);
    return calls;
  }

  private List<String> crash(String change, int step, List<LoopDisk> disks) throws IOException {
    Mount mount = site.a();
    program.run("trial = Trial('" + change + "')");
    tripwire.arm(step, Tripwire.KILL, 1);
    String outcome = program.outcome("trial.make_change()");
    mount.kill();
    List<String> calls = tripwire.disarm();
    disks.forEach(LoopDisk::losePower);
    mount.start();
    Site.soon().until(() -> mount.status().number("unsent_files") == 0);
    check(outcome);
    return calls;
  }

  private void check(String outcome) {
    program.run(outcome.equals("ok") ? "trial.is_done(B, A, E)" : "trial.is_whole(B, A, E)");
    program.run("trial.clear()");
    Litter.awaitNone(site.server());
  }

  private void start(Path disk) {
    Launch watched = tripwire.around(Launch.DEFAULT);
    site = Site.of(rig, rig.serve("server", Site.SERVER), disk.resolve("cache"), watched);
    program = site.program();
    program.run("from mutations import *");
  }
}
