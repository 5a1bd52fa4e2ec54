package dev.larder.it.semantics;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Topology;
import java.io.IOException;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;

/**
 * Random operations on two mounts, checked against {@link Model}. The system properties {@code
 * larder.model.seed} and {@code larder.model.operations} choose the run.
 */
class ModelIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void quickRun() throws IOException {
    run(3_000);
  }

  @Test
  @Tag("long")
  @Timeout(value = 2, unit = TimeUnit.HOURS)
  void longRun() throws IOException {
    run(100_000);
  }

  private void run(int defaultOperations) throws IOException {
    Topology topology = Topology.oneServer(rig, Launch.DEFAULT, Launch.DEFAULT);
    try (ModelRun run =
        new ModelRun(
            Long.getLong("larder.model.seed", 1),
            rig.dir("model"),
            List.of(topology.a().dir(), topology.b().dir()),
            topology.export())) {
      run.perform(Integer.getInteger("larder.model.operations", defaultOperations));
    }
  }
}
