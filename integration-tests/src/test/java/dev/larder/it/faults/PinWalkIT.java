package dev.larder.it.faults;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

@Tag("long")
class PinWalkIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void aChangeOutsideThePinsStartsNoWalk() {
    // Without leases, a walk shows as a request for each directory.
    Launch server = Launch.DEFAULT.andJvm("-Dlarder.leases=0");
    Site.of(rig, rig.serve("server", server), Launch.DEFAULT)
        .program()
        .run(
            """
            for n in range(100):
                (E / f"pinned/{n}").mkdir(parents=True)
            run("larder", "pin", A / "pinned")
            time.sleep(2)
            with cost(A) as spent:
                for n in range(2):
                    (A / f"outside{n}").mkdir()
                    time.sleep(0.7)
            assert spent["requests"] < 100, spent
            (A / "pinned/0/inside").write_bytes(noise(MIB))
            eventually(lambda: status(A)["cache"]["pinned_bytes"] >= MIB, True)
            """);
  }
}
