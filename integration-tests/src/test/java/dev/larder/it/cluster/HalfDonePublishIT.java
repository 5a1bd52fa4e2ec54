package dev.larder.it.cluster;

import static dev.larder.it.bench.Noise.MIB;
import static dev.larder.it.cluster.Cluster.PATIENCE;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.bench.Noise;
import dev.larder.it.cluster.Cluster.Roaming;
import dev.larder.it.harness.Job;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Shell;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.concurrent.locks.LockSupport;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** A server that is killed while it writes a new version into the export. */
class HalfDonePublishIT {
  private static final int ATTEMPTS = 5;

  @RegisterExtension final Rig rig = new Rig();

  @Test
  void theOtherServerShowsAWholeVersionAndTheRetryAppliesOnce() throws IOException {
    Cluster cluster = new Cluster(rig);
    Noise.create(rig.scratch(), "old", MIB);
    Noise.create(rig.scratch(), "addition", 48L * MIB);
    cluster.shell.ok("cat old addition > new");
    boolean caught = false;
    for (int attempt = 0; attempt < ATTEMPTS && !caught; attempt++) {
      cluster.reviveVictim();
      caught = killDuringAppend(cluster, "file" + attempt);
    }
    assertThat(caught).as("a kill fell inside the publish").isTrue();
  }

  /** Returns whether the kill left the export's file half written. */
  private boolean killDuringAppend(Cluster cluster, String name) throws IOException {
    Roaming roaming = cluster.mountOnVictim(name + "-writer");
    Shell shell = cluster.shell.with("A", roaming.mount().dir()).with("F", name);
    shell.ok("cp old \"$A/$F\"");
    // The writer's retry must not be what repairs the file.
    roaming.toSurvivor().refuse();
    Job writer = shell.start("dd if=addition of=\"$A/$F\" bs=1M oflag=append conv=notrunc");
    Path exported = cluster.survivor.export().resolve(name);
    ProcessHandle server = ProcessHandle.of(cluster.victim.pid()).orElseThrow();
    while (Files.size(exported) == MIB && writer.isAlive()) {
      LockSupport.parkNanos(200_000);
    }
    server.destroyForcibly();
    cluster.victim.awaitExit();
    String isWhole = "cmp -s old \"$FILE\" || cmp new \"$FILE\"";
    boolean torn = shell.with("FILE", exported).run(isWhole).exitCode() != 0;

    shell.with("FILE", cluster.witness.path(name)).ok(isWhole);

    roaming.toSurvivor().heal();
    writer.await(PATIENCE).ok();
    shell.ok("for view in \"$A\" \"$W\" \"$E\"; do cmp new \"$view/$F\"; done");
    assertThat(shell.ok("larder recover \"$A\" --json")).isEqualToIgnoringWhitespace("[]");
    return torn;
  }
}
