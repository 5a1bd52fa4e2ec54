package dev.larder.it.exports;

import dev.larder.cli.control.ControlClient;
import dev.larder.cli.control.Mounts;
import dev.larder.cli.control.Operation;
import dev.larder.it.faults.Program;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import java.io.IOException;
import java.time.Duration;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** What the host has finished, a mount shows once it has caught up. */
class CatchUpIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void syncWaitsForTheNoticesOfEarlierDirectEdits() throws IOException {
    Server server = rig.serve("server");
    Relay link = rig.relay(server.port());
    Mount mount = rig.mount("a", link.address(), server.keyFile(), Launch.DEFAULT);
    Program program =
        new Program(
            rig.shell()
                .with("A", mount.dir())
                .with("B", mount.dir())
                .with("E", server.export())
                .with("L", rig.scratch()));
    program.run("(A / 'f').write_text('0')");
    ControlClient control = new ControlClient(Mounts.around(mount.dir()));
    link.roundTrip(Duration.ofMillis(200));
    for (int round = 1; round <= 3; round++) {
      program.run(
          "names(A); (A / 'f').read_text(); (E / 'f').write_text('%1$d'); (E / 'new%1$d').touch()"
              .formatted(round));
      control.fetch(Operation.SYNC, new byte[0], tally -> {});
      program.run(
          "same([(A / 'f').read_text(), (A / 'new%1$d').exists()], ['%1$d', True])"
              .formatted(round));
    }
  }
}
