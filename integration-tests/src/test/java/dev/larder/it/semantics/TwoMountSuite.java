package dev.larder.it.semantics;

import dev.larder.it.harness.Launch;
import java.time.Duration;

/** The promises that hold between two mounts, whatever servers stand behind them. */
abstract class TwoMountSuite extends MountedSuite
    implements CloseToOpenTests, WholeVersionTests, FixedViewTests, LockTests, ConflictTests {

  /** A short lease, because some tests wait for one to lapse. */
  static final Launch SERVER = Launch.DEFAULT.andLease(Duration.ofSeconds(5));
}
