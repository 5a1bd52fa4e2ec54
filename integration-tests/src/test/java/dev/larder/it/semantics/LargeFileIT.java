package dev.larder.it.semantics;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Topology;
import java.time.Duration;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;

@Tag("long")
class LargeFileIT extends MountedSuite {
  @Override
  Topology start(Rig rig) {
    Launch smallHeap = Launch.DEFAULT.andJvm("-Xmx256m");
    return Topology.oneServer(rig, smallHeap, smallHeap);
  }

  @Test
  @Timeout(1800)
  void moreThanFourGibMoveBothWaysOnSmallHeaps() {
    sandbox()
        .shell()
        .within(Duration.ofMinutes(25))
        .ok(
            """
            head -c $((4 * 1024 ** 3 + 12345)) /dev/urandom > "$L/f"
            cp "$L/f" "$A/f"
            cmp "$L/f" "$E/f"
            cmp "$L/f" "$B/f"
            """);
  }
}
