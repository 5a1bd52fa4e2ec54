package dev.larder.it.offline;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Program;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** A cache with pending work is restored from a backup, or used on a second laptop. */
class CopiedCacheIT {
  @RegisterExtension final Rig rig = new Rig();

  /** Leaves the mount offline with pending work, and a copy of its cache in {@code backup}. */
  private Laptop withBackup() {
    Laptop laptop = Laptop.of(rig);
    laptop
        .program()
        .run(
            """
        def append(path, data):
            with open(path, "ab") as f: f.write(data)
        (A / "log").write_bytes(b"start,"); (A / "shared").write_bytes(b"base")
        run("larder", "sync", A); run("larder", "pin", A)
        """);
    laptop.leave();
    laptop
        .program()
        .run(
            """
        (A / "d").mkdir(); append(A / "log", b"once,")
        for name in "d/edited", "d/kept", "deleted", "rewritten", "shared": (A / name).write_bytes(b"old")
        """);
    laptop.site().a().unmount();
    rig.shell().ok("cp -a a-cache backup");
    laptop.site().a().start(Laptop.MOUNT.andFlags("--offline"));
    return laptop;
  }

  @Test
  void newWorkArrivesAndOldWorkDoesNotArriveAgain() {
    Laptop laptop = withBackup();
    Program program = laptop.program();
    program.run("(A / 'rewritten').write_bytes(b'newer'); (A / 'log').chmod(0o600)");
    laptop.comeBack();
    program.run("(A / 'deleted').unlink(); run('larder', 'sync', A)");
    laptop.site().a().unmount();
    laptop.site().link().refuse();
    rig.shell().ok("rm -r a-cache; mv backup a-cache");
    laptop.site().a().start();
    program.run(
        "(A / 'd/edited').write_bytes(b'new'); (A / 'd/added').write_bytes(b'new'); append(A / 'log', b'more')");

    assertThat(laptop.comeBack()).doesNotContain("onflict");
    program.run(
        """
        same([names(E), names(E / "d")], [["d", "log", "rewritten", "shared"], ["added", "edited", "kept"]])
        everywhere("d/edited", b"new"); everywhere("d/added", b"new"); everywhere("d/kept", b"old")
        everywhere("log", b"start,once,more"); everywhere("rewritten", b"newer"); same_tree(A, E)
        """);
  }

  @Test
  void twoLaptopsThatGoOnWithOneJournalOverwriteNothingOfEachOther() {
    Laptop laptop = withBackup();
    Server server = laptop.site().server();
    Relay otherLink = rig.relay(server.port());
    otherLink.refuse();
    Mount other =
        rig.mount(
            "other",
            otherLink.address(),
            server.keyFile(),
            rig.scratch().resolve("backup"),
            Laptop.MOUNT.andFlags("--offline"));
    Program program = laptop.program();
    program.run(
        "C = A.parent / 'other'; (C / 'shared').write_bytes(b'second'); (C / 'own').write_bytes(b'own')");
    laptop.comeBack();
    program.run("(A / 'shared').write_bytes(b'first'); run('larder', 'sync', A)");
    otherLink.heal();
    Site.soon().until(() -> other.status().connected());
    program.run(
        """
        run("larder", "sync", C)
        for i in range(2):
            for mount in A, C: append(mount / "log", mount.name.encode() + b","); run("larder", "sync", mount)
        everywhere("log", b"start,once,a,other,a,other,"); everywhere("own", b"own"); everywhere("shared", b"first")
        same([it.read_bytes() for it in E.rglob("*conflict*")], [b"second"])
        """);
  }
}
