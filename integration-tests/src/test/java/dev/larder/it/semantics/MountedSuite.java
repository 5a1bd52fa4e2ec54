package dev.larder.it.semantics;

import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Topology;
import org.jspecify.annotations.Nullable;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.TestInstance;
import org.junit.jupiter.api.extension.ExtensionContext;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.api.extension.TestWatcher;

/** Starts two mounts once, for all tests of a class. */
@TestInstance(TestInstance.Lifecycle.PER_CLASS)
abstract class MountedSuite implements MountedTests {
  private final Rig rig = new Rig();
  private Topology topology;

  @RegisterExtension
  final TestWatcher logPrinter =
      new TestWatcher() {
        @Override
        public void testFailed(ExtensionContext context, @Nullable Throwable cause) {
          rig.printLogs();
        }
      };

  abstract Topology start(Rig rig);

  @BeforeAll
  void startTopology() {
    topology = start(rig);
  }

  @AfterAll
  void stopTopology() {
    rig.close();
  }

  @Override
  public Rig rig() {
    return rig;
  }

  @Override
  public Topology topology() {
    return topology;
  }
}
