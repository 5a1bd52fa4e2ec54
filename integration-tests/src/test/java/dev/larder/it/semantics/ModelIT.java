package dev.larder.it.semantics;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Sample;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Topology;
import java.io.IOException;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * Random operations on two mounts, checked against {@link Model}. The system properties {@code
 * larder.model.seed} and {@code larder.model.operations} choose the run, and {@code
 * larder.model.writeBack} on how many mounts the long one has write-back.
 */
class ModelIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void quickRun() throws IOException {
    run(Sample.of(1_000, 3_000), 0);
  }

  @ParameterizedTest
  @ValueSource(ints = {1, 2})
  void quickRunWithWriteBack(int mounts) throws IOException {
    run(Sample.of(400, 1_000), mounts);
  }

  @Test
  @Tag("long")
  @Timeout(value = 2, unit = TimeUnit.HOURS)
  void longRun() throws IOException {
    run(10_000, Integer.getInteger("larder.model.writeBack", 0));
  }

  private void run(int defaultOperations, int withWriteBack) throws IOException {
    Server server = rig.serve("server");
    Launch writeBack = Launch.with("--write-back");
    Topology topology =
        new Topology(
            server,
            server,
            rig.mount("a", server, withWriteBack > 0 ? writeBack : Launch.DEFAULT),
            rig.mount("b", server, withWriteBack > 1 ? writeBack : Launch.DEFAULT));
    try (ModelRun run =
        new ModelRun(
            Long.getLong("larder.model.seed", 1),
            rig.dir("model"),
            List.of(topology.a().dir(), topology.b().dir()),
            topology.export(),
            withWriteBack > 0)) {
      run.perform(Integer.getInteger("larder.model.operations", defaultOperations));
    }
  }
}
