package dev.larder.it.cluster;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.faults.Program;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import java.time.Duration;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** An active server that loses its storage, and with it the lock, without being told. */
class CutOffIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void itChangesNothingWhenTheStorageIsBackAndThenStandsBy() {
    StorageLink link = new StorageLink(rig);
    ServerPair servers =
        ServerPair.on(link.storage, Duration.ofSeconds(Long.getLong("larder.leaseSeconds", 5)));
    Server cutOff = servers.first();
    Mount loyal =
        rig.mount(
            "loyal",
            cutOff.address(),
            cutOff.keyFile(),
            Launch.with("--timeout", "3s", "--when-offline", "fail"));
    Shell shell =
        rig.shell()
            .with("A", servers.mount("a", "--timeout", "90s").dir())
            .with("B", loyal.dir())
            .with("E", servers.second().export())
            .with("L", rig.dir("local"));
    Program program = new Program(shell);
    program.run(
        """
        (A / "file").write_bytes(b"old")
        same((B / "file").read_bytes(), b"old")
        """);

    link.cut();
    long cut = System.nanoTime();
    try {
      // The server takes this request on while it still trusts its lock.
      program.fails("EHOSTDOWN", "os.unlink(B / 'file')");
      await().atMost(Cluster.PATIENCE).until(() -> ServerPair.isActive(servers.second()));
      System.out.printf(
          "The standby served %.1f s after the cut%n", (System.nanoTime() - cut) / 1e9);
      program.run("(A / 'file').write_bytes(b'new')");
      assertThat(ServerPair.isActive(cutOff)).isFalse();
      program.fails("EHOSTDOWN", "(B / 'file').read_bytes()");
    } finally {
      link.heal();
    }

    await().atMost(Cluster.PATIENCE).until(() -> standsBy(cutOff));
    assertThat(cutOff.log()).contains("no longer the active one");
    program.run("same((E / 'file').read_bytes(), b'new')");

    assertThat(servers.second().terminate()).isZero();
    assertThat(servers.active()).isSameAs(cutOff);
    program.run(
        """
        (A / "file").write_bytes(b"newer")
        eventually(lambda: outcome(os.stat, B / "file"), "ok", 30)
        same((B / "file").read_bytes(), b"newer")
        """);
  }

  private boolean standsBy(Server server) {
    return rig.shell()
        .larder("doctor", server.address(), "--key-file", server.keyFile().toString())
        .stdout()
        .contains("is a standby");
  }
}
