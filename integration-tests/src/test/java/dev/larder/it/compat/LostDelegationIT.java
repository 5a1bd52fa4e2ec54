package dev.larder.it.compat;

import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.extension.RegisterExtension;

/** The released server ends a delegation with the directory's lease, and sends no recall. */
@ExtendWith(Release.class)
class LostDelegationIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void onlyOneMountWinsAnExclusiveCreate() {
    Site.of(rig, rig.serve("server", Build.FIRST.launch()), Launch.DEFAULT)
        .program()
        .run(
            """
            (A / "d").mkdir()
            # The server hears of a change, cannot find the directory, and ends the lease.
            os.rename(E / "d", L / "d")
            os.utime(L / "d")
            time.sleep(0.5)
            os.rename(L / "d", E / "d")
            eventually(lambda: (A / "d").exists() and (B / "d").exists(), True)
            first = os.open(A / "d/f", O_WRONLY | O_CREAT | O_EXCL)
            fails("EEXIST", os.open, B / "d/f", O_WRONLY | O_CREAT | O_EXCL)
            """);
  }
}
