package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Sample;
import dev.larder.it.harness.Server;
import dev.larder.protocol.Errno;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Collections;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;

/** A program changes a file on a mount, and the server's disk fails at one step of it. */
class ServerDiskIT {
  private static final int LONG_SECONDS = 3600;

  @RegisterExtension final Rig rig = new Rig();

  private final Tripwire tripwire = new Tripwire(rig);
  private final Steps steps = new Steps(this::failOnce);
  private Site site;
  private Program program;

  @Test
  @Tag("long")
  @Timeout(LONG_SECONDS)
  void anErrorAtAnyStepOfTheCommonChangesLeavesAWholeVersion() throws Exception {
    start(rig.dir("disk"), rig.dir("disk"));
    List<String> changes = List.of("edit", "append", "rename");
    steps.walk("EIO", changes, Steps.EVERY, this::failOnce);
  }

  @Test
  void aDiskThatFillsAsAPublishCommitsLeavesNoMountStale() throws Exception {
    start(rig.dir("disk"), rig.dir("disk"));
    int syncOfReceipt = fillDisk("edit", Integer.MAX_VALUE).lastIndexOf("fsync") + 1;
    // The receipt can be neither synced nor taken back.
    assertThat(fillDisk("edit", syncOfReceipt).subList(0, syncOfReceipt))
        .endsWith("pwrite64", "fsync");
    program.run("same(trial.seen, trial.before)");
    // The journal cannot be cleared, so the server cannot describe the file.
    assertThat(fillDisk("edit", syncOfReceipt + 1).get(syncOfReceipt)).isEqualTo("unlinkat");
  }

  @Test
  void anAcknowledgedChangeSurvivesAPowerLoss() throws Exception {
    List<LoopDisk> disks = startOnTwoDisks();
    // In the middle of the writes to the file itself.
    assertThat(crash("edit", 10, disks)).endsWith("fsync", "pwrite64", "pwrite64");
    // Right after the acknowledgement, when the deleted stage must not come back.
    crash("rewrite_large", 1000, disks);
    program.run(
        """
        trials = [Trial(change) for change in CHANGES]
        for trial in trials: trial.make_change()
        """);
    site.server().kill();
    disks.forEach(LoopDisk::losePower);
    site.server().start();
    program.run("for trial in trials: trial.is_done(E, B)");
  }

  @Test
  void aLongUploadIsFlushedOnItsWayAndSurvivesAPowerLoss() throws Exception {
    LoopDisk disk = new LoopDisk(rig, "disk");
    start(disk.dir(), disk.dir());
    tripwire.arm(Integer.MAX_VALUE, Errno.EIO, 0);
    program.run("fd = os.open(A / 'long', O_WRONLY | O_CREAT); os.write(fd, noise(40 * MIB))");
    Site.soon().until(this::writesBeforeLastSync, writes -> writes >= 32);
    program.run("os.close(fd)");
    site.server().kill();
    disk.losePower();
    site.server().start();
    program.run("same((E / 'long').read_bytes(), noise(40 * MIB))");
  }

  @Test
  @Timeout(LONG_SECONDS)
  void anErrorAtAnyStepLeavesAWholeVersion() throws Exception {
    start(rig.dir("disk"), rig.dir("disk"));
    steps.walk("EIO", Steps.ALL, Sample.of(10, 30), this::failOnce);
  }

  @Test
  @Timeout(LONG_SECONDS)
  void aDiskThatStaysFullFromAnyStepOnLeavesAWholeVersion() throws Exception {
    start(rig.dir("disk"), rig.dir("disk"));
    steps.walk("ENOSPC", Steps.ALL, Sample.of(6, 30), this::fillDisk);
  }

  @Test
  @Tag("long")
  @Timeout(LONG_SECONDS)
  void aKillAtAnyStepGoesUnnoticed() throws Exception {
    start(rig.dir("disk"), rig.dir("disk"));
    steps.walk(
        "kill -9", Steps.ALL, Sample.of(3, 6), (change, step) -> crash(change, step, List.of()));
  }

  @Test
  @Tag("long")
  @Timeout(LONG_SECONDS)
  void aPowerLossAtAnyStepLosesNothing() throws Exception {
    LoopDisk disk = new LoopDisk(rig, "disk");
    start(disk.dir(), disk.dir());
    steps.walk("power loss", Steps.ALL, 15, (change, step) -> crash(change, step, List.of(disk)));
  }

  /** On one ext4 disk any fsync commits all earlier metadata, which would hide a missing one. */
  @Test
  @Timeout(LONG_SECONDS)
  void aPowerLossAtAnyStepLosesNothingWithTheStateOnAnotherDisk() throws Exception {
    List<LoopDisk> disks = startOnTwoDisks();
    steps.walk(
        "power loss, two disks",
        Steps.ALL,
        Sample.of(3, 8),
        (change, step) -> crash(change, step, disks));
  }

  private int writesBeforeLastSync() throws IOException {
    List<String> calls = tripwire.calls();
    return Collections.frequency(calls.subList(0, calls.lastIndexOf("fsync") + 1), "pwrite64");
  }

  private List<String> failOnce(String change, int step) throws IOException {
    return fail(change, step, Errno.EIO, "EIO", 1);
  }

  private List<String> fillDisk(String change, int step) throws IOException {
    return fail(change, step, Errno.ENOSPC, "ENOSPC", Integer.MAX_VALUE);
  }

  private List<String> fail(String change, int step, int errno, String name, int count)
      throws IOException {
    program.run("trial = Trial('" + change + "')");
    tripwire.arm(step, errno, count);
    String outcome = program.outcome("trial.make_change()");
    List<String> calls = tripwire.disarm();
    assertThat(outcome).as("after %s", calls).isIn("ok", calls.size() < step ? "ok" : name);
    program.run(outcome.equals("ok") ? "trial.is_done(B, A, E)" : "trial.is_whole(B, A, E)");
    program.run("trial.clear()");
    Litter.awaitNone(site.server());
    return calls;
  }

  /** Past the last step, the crash comes right after the acknowledgement. */
  private List<String> crash(String change, int step, List<LoopDisk> disks) throws IOException {
    Server server = site.server();
    program.run("trial = Trial('" + change + "')");
    tripwire.arm(step, Tripwire.KILL, 1);
    program.begin("trial.make_change()");
    Site.soon().until(() -> program.hasEnded() || !server.isAlive());
    server.kill();
    server.awaitExit();
    List<String> calls = tripwire.disarm();
    disks.forEach(LoopDisk::losePower);
    server.start();
    // A change of names has no synced receipt, so after a power loss its retry may find it done.
    boolean mayNotice = !disks.isEmpty() && calls.size() >= step && Steps.NAMING.contains(change);
    String outcome = program.end();
    assertThat(outcome)
        .as("after %s", calls)
        .isIn(mayNotice ? List.of("ok", "EEXIST", "ENOENT") : List.of("ok"));
    // A mount that has missed the new server's grace shows its cache until it is back.
    Site.soon().until(() -> site.b().status().connected());
    program.run(outcome.equals("ok") ? "trial.is_done(E, B, A)" : "trial.is_whole(E, B, A)");
    program.run("trial.clear()");
    Litter.awaitNone(server);
    return calls;
  }

  private List<LoopDisk> startOnTwoDisks() throws IOException {
    List<LoopDisk> disks = List.of(new LoopDisk(rig, "first"), new LoopDisk(rig, "second"));
    start(disks.get(0).dir(), disks.get(1).dir());
    return disks;
  }

  private void start(Path exportDisk, Path stateDisk) throws IOException {
    Path export = Files.createDirectory(exportDisk.resolve("export"));
    Path key = rig.scratch().resolve("key");
    rig.shell().exec("sync", export.toString(), exportDisk.toString()).ok();
    Server server =
        rig.serve("server", export, stateDisk.resolve("state"), key, tripwire.around(Site.SERVER));
    site = Site.of(rig, server, Launch.with("--timeout", "10m"));
    program = site.program();
    program.run("from mutations import *");
  }
}
