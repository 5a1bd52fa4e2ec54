package dev.larder.it.semantics;

import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Topology;

/** A group of tests that runs on whichever two mounts the implementing class provides. */
interface MountedTests {
  Rig rig();

  Topology topology();

  default Sandbox sandbox() {
    return Sandbox.in(rig(), topology());
  }

  default void python(String script) {
    sandbox().python(script);
  }

  default void bash(String script) {
    sandbox().bash(script);
  }

  default void likeLocalDisk(String script) {
    sandbox().likeLocalDisk(script);
  }
}
