package dev.larder.it.harness;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** The servers and mounts that tests start check their invariants. */
class AssertionsIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void areOnWithAndWithoutFurtherOptions() {
    Server server = rig.serve("server", Launch.DEFAULT.andJvm("-Xss1m"));
    for (long pid : new long[] {server.pid(), rig.mount("a", server).pid()}) {
      assertThat(ProcessHandle.of(pid).orElseThrow().info().arguments().orElseThrow())
          .contains("-ea");
    }
  }
}
