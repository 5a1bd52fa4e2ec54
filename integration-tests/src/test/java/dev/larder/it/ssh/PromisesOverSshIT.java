package dev.larder.it.ssh;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Topology;
import dev.larder.it.semantics.QuickTwoMountSuite;
import dev.larder.it.ssh.SshHost.Account;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Tag;

/** The two-mount suite through sshd, with write-back on mount A. */
@Tag("long")
class PromisesOverSshIT extends QuickTwoMountSuite {
  @Override
  protected Topology start(Rig rig, Launch server) {
    Account ann = new Account("ann", 60901, "/bin/sh");
    try {
      SshHost host = new SshHost(rig, "host", List.of(ann), "", "");
      // It stands for the export, and serves only the test that needs a third mount.
      Server beside = rig.serve("server", server);
      rig.shell().with("EXPORT", beside.export()).ok("chown 60901:60901 \"$EXPORT\"");
      Launch ssh =
          Launch.with("--ssh-command", "ssh -F " + host.clientConfig() + " -i " + host.identity());
      String address = "ann@host:" + beside.export();
      Path noKey = rig.scratch().resolve("none");
      return new Topology(
          beside,
          beside,
          rig.mount("a", address, noKey, ssh.andFlags("--write-back")),
          rig.mount("b", address, noKey, ssh));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
