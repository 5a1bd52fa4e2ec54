package dev.larder.it.exports;

import dev.larder.it.faults.Program;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import java.time.Duration;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Deferred files reach the server before another mount looks, however long that takes. */
class RecallIT {
  private static final String DEFER_MANY_UNDER_A_LOCK =
      """
      lock = os.open(A / f"{name}.lock", O_RDWR | O_CREAT)
      fcntl.flock(lock, fcntl.LOCK_EX)
      (A / name).mkdir()
      files = [os.open(A / name / str(number), O_WRONLY | O_CREAT | O_EXCL) for number in range(600)]
      same(names(E / name), [])
      """;

  private static final String ALL_ARE_THERE_AND_THE_LOCK_HOLDS =
      """
      same(len(names(B / name)), 600)
      fails("EAGAIN", fcntl.flock, os.open(B / f"{name}.lock", O_RDWR), fcntl.LOCK_EX | fcntl.LOCK_NB)
      """;

  /** At 32 for each round trip, the files then take longer than a lease term. */
  private static final Duration ROUND_TRIP = Duration.ofMillis(330);

  @RegisterExtension static final Rig RIG = new Rig();
  private static Site site;
  private final Program program = site.program();

  @BeforeAll
  static void start() {
    site =
        Site.of(
            RIG,
            RIG.serve("server", Launch.DEFAULT.andLease(Duration.ofSeconds(5))),
            Launch.DEFAULT);
  }

  @AfterEach
  void end() {
    site.link().roundTrip(Duration.ZERO);
    program.close();
  }

  @Test
  void aRecallThatOutlastsTheLeaseExpelsNoOne() {
    program.run("name = 'recalled'\n" + DEFER_MANY_UNDER_A_LOCK);
    site.link().roundTrip(ROUND_TRIP);
    program.run(ALL_ARE_THERE_AND_THE_LOCK_HOLDS);
  }

  @Test
  void aRestartedServerWaitsForAMountThatIsStillReclaiming() {
    program.run("name = 'reclaimed'\n" + DEFER_MANY_UNDER_A_LOCK);
    site.link().roundTrip(ROUND_TRIP);
    site.server().kill();
    site.server().start();
    program.run("fails('EEXIST', os.mkdir, B / name / '599'); (B / 'after').touch()");
    program.run(ALL_ARE_THERE_AND_THE_LOCK_HOLDS);
  }

  @Test
  void aDelegationOutlastsTheLeaseOnItsDirectory() {
    program.run(
        """
        (A / "d").mkdir()
        first = os.open(A / "d/f", O_WRONLY | O_CREAT | O_EXCL)
        same(names(E / "d"), [])
        # The server hears of a change, cannot find the directory, and ends the lease.
        os.rename(E / "d", L / "d")
        os.utime(L / "d")
        run("larder", "sync", B)
        os.rename(L / "d", E / "d")
        eventually((B / "d").exists, True)
        fails("EEXIST", os.open, B / "d/f", O_WRONLY | O_CREAT | O_EXCL)
        """);
  }
}
