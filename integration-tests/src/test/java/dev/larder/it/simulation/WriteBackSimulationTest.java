package dev.larder.it.simulation;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.proxy.Writing;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;

/**
 * For a long run set {@code larder.faults}, and {@code larder.seed} for the first episode. With
 * {@code larder.failures} it goes on until that many episodes have failed.
 */
class WriteBackSimulationTest {
  private static final long SEED = Long.getLong("larder.seed", 1);
  private static final int FAULTS = Integer.getInteger("larder.faults", 50);
  private static final int FAILURES = Integer.getInteger("larder.failures", 1);

  @Test
  @Timeout(value = 1, unit = TimeUnit.DAYS)
  void mountsAndExportFollowTheModelThroughFaults() throws Exception {
    simulate(Writing.BACK);
  }

  @Test
  @Timeout(value = 1, unit = TimeUnit.DAYS)
  void mountsThatWorkOfflineConvergeAndLoseNothing() throws Exception {
    simulate(Writing.OFFLINE);
  }

  private static void simulate(Writing writing) throws Exception {
    // In memory a sync costs nothing.
    Path memory = Path.of("/dev/shm");
    boolean hasRoom =
        Files.isWritable(memory) && Files.getFileStore(memory).getUsableSpace() > 1 << 30;
    Path root =
        hasRoom
            ? Files.createTempDirectory(memory, "larder-simulation")
            : Files.createTempDirectory("larder-simulation");
    Simulation simulation = new Simulation(root.toRealPath(), writing);
    long start = System.nanoTime();
    try {
      int faults = simulation.run(SEED, FAULTS, FAILURES);
      System.out.printf(
          "%d faults, %.1f a second: %s%n",
          faults, faults * 1e9 / (System.nanoTime() - start), simulation.counts);
    } finally {
      Simulation.delete(root);
    }
    assertThat(simulation.failures).isEmpty();
  }
}
