package dev.larder.it.compat;

import static dev.larder.it.faults.Site.soon;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.ssh.SshHost;
import dev.larder.it.ssh.SshHost.Account;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Today's mount meets the server, and then the {@code ~/.larder}, of the second release. */
@ExtendWith(Release.class)
class ReleasedSshHostIT {
  private static final Account ANN = new Account("ann", 60901, "/bin/sh");

  @RegisterExtension final Rig rig = new Rig();

  @Test
  void theHostStaysOneExportWithItsConflictsAndGetsThePendingWork() throws IOException {
    SshHost host =
        new SshHost(
            rig, "host", List.of(ANN), "", "SetEnv LARDER_JAVA_OPTS=-Dlarder.leaseMillis=3000");
    Launch ssh =
        Launch.with("--ssh-command", "ssh -F " + host.clientConfig() + " -i " + host.identity());
    Launch released = ssh.andLauncher(Build.SECOND.launcher());
    Path noKey = rig.scratch().resolve("none");
    Mount a = rig.mount("a", "ann@host:", noKey, released.andFlags("--when-offline", "write"));
    Mount b = rig.mount("b", "ann@host:", noKey, ssh);
    Snippets python = new Snippets(rig, a.dir(), b.dir(), host.home(ANN));
    python.run(
        """
        (B / "f").write_bytes(b"base")
        last = os.open(B / "f", O_WRONLY)
        os.write(last, b"last")
        (A / "f").write_bytes(b"replaced")
        os.fsync(os.open(A, O_RDONLY))
        os.close(last)
        everywhere("f", b"last")
        names(A)
        """);
    a.unmount();
    b.unmount();
    for (ProcessHandle server : host.servers(ANN)) {
      server.destroy();
    }
    soon().until(() -> host.servers(ANN).isEmpty());
    a.start(
        Launch.with("--ssh-command", "false", "--when-offline", "write", "--offline")
            .andLauncher(Build.SECOND.launcher()));
    python.run("(A / 'offline').write_bytes(b'pending')");
    a.kill();

    a.start(ssh.andFlags("--when-offline", "write"));
    soon().until(() -> a.status().connected());
    b.start(released);
    python.run(
        """
        run("larder", "sync", A)
        everywhere("offline", b"pending")
        [item] = json.loads(run("larder", "recover", A, "--json"))
        same((item["path"], item["kind"]), ("f", "conflict"))
        same(restore(A / "f", item), b"replaced")
        """);
  }
}
