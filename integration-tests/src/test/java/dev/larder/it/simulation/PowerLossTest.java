package dev.larder.it.simulation;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.proxy.Writing;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Random;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Cases that the random episodes meet too seldom. */
class PowerLossTest {
  @Test
  void aFileThatWasMadeAndRemovedBeforeASyncStaysGone(@TempDir Path root) throws IOException {
    Random random = new Random(1);
    try (World world = new World(root.toRealPath(), Writing.BACK)) {
      Machine machine = world.machines.get(0);
      for (int round = 0; round < 8; round++) {
        machine.program().driver().mkdir("d" + round);
        machine.sync();
        String file = "d" + round + "/f";
        machine.program().perform(new Call(Call.Kind.CREATE, file, Pieces.label(round, 10)));
        machine.program().driver().unlink(file);
        machine.sync();
        machine.crash(random);
        world.pass(world.term() + 1);
        machine.boot();
        machine.sync();
        assertThat(world.export.root().resolve(file)).doesNotExist();
      }
    }
  }
}
