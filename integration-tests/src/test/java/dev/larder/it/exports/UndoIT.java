package dev.larder.it.exports;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Program;
import dev.larder.it.faults.Site;
import dev.larder.it.faults.Tripwire;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Shell;
import dev.larder.protocol.Ref;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Sealed;
import dev.larder.server.Intent;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.time.Duration;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** The server is killed while it writes a file in a btrfs subvolume, and the disk then changes. */
class UndoIT {
  /** The second write to the file itself, after the undo record is synced. */
  private static final int MID_WRITE = 10;

  @RegisterExtension final Rig rig = new Rig();
  private Site site;
  private Shell shell;

  @BeforeEach
  void tearAFile() throws IOException {
    Filesystem.BTRFS.mount(rig, "server-export");
    rig.shell()
        .ok(
            "btrfs -q subvolume create server-export/sub; head -c 300K /dev/urandom | tee old > server-export/sub/f");
    Tripwire tripwire = new Tripwire(rig);
    site =
        Site.of(
            rig,
            rig.serve("server", tripwire.around(Launch.DEFAULT.andLease(Duration.ofSeconds(5)))),
            Launch.DEFAULT);
    shell = site.shell();
    Program program = site.program();
    program.run(
        "fd = os.open(A / 'sub/f', O_WRONLY); os.pwrite(fd, b'first', 10); os.pwrite(fd, noise(9 * KIB), 280 * KIB)");
    tripwire.arm(MID_WRITE, Tripwire.KILL, 1);
    program.begin("os.close(fd)");
    site.server().awaitExit();
    tripwire.disarm();
    site.link().refuse();
    assertThat(shell.run("cmp old \"$E/sub/f\"").exitCode()).as("the file is torn").isEqualTo(1);
  }

  @Test
  void theFileIsRestoredAfterARemountThatChangesItsDeviceNumber() {
    shell.ok(
        """
        before=$(stat -c %d "$E/sub"); umount "$E"; cp "$E.img" new.img
        for number in $(seq 16); do mkdir "taken$number"; mount -t tmpfs tmpfs "taken$number"; done
        mount -o loop new.img "$E"; [ "$(stat -c %d "$E/sub")" != "$before" ]
        """);
    site.server().start();
    shell.ok("cmp old \"$E/sub/f\"; cmp old \"$B/sub/f\"");
  }

  @Test
  void aRecordWithTheShortIdFromAnotherDeviceNumberStillFindsItsFile() throws IOException {
    Path journal = site.server().stateDir().resolve("journal");
    Path record = journal.resolve(Disk.list(journal).get(0));
    Intent intent = Sealed.read(Intent.class, record).orElseThrow();
    long inode = Disk.stat(site.server().export().resolve("sub/f")).orElseThrow().inode();
    Ref old = new Ref(inode | (0x12345L << 32), intent.file().path());
    Files.write(
        record,
        Sealed.seal(new Intent(intent.op(), intent.kind(), old, intent.undo())),
        StandardOpenOption.WRITE);
    Files.move(record, journal.resolve(Disk.nameOf(old.id())));

    site.server().start();
    shell.ok("cmp old \"$E/sub/f\"");
    assertThat(journal).isEmptyDirectory();
  }

  @Test
  void theRecordOfAFileThatIsAwayIsKeptUntilItIsBack() {
    shell.ok(
        "mkdir \"$E/hidden\"; mv \"$E/sub\" \"$E/hidden\"; mount -t tmpfs tmpfs \"$E/hidden\"");
    site.server().start();
    assertThat(site.server().log()).contains("cannot find sub/f");

    // The retry gets a receipt, which must not pass for a commit, and the mount can go on.
    site.link().heal();
    Site.soon().until(() -> !site.kept("sub/f").isEmpty());
    site.program().run("for turn in range(3): (A / f'on{turn}').write_bytes(b'on')");

    shell.ok("umount \"$E/hidden\"; mv \"$E/hidden/sub\" \"$E\"");
    site.program().run("eventually(lambda: outcome(os.stat, B / 'sub/f'), 'ok')");
    shell.ok("cmp old \"$B/sub/f\"; cmp old \"$E/sub/f\"");
    Site.soon()
        .untilAsserted(
            () -> assertThat(site.server().stateDir().resolve("journal")).isEmptyDirectory());
  }
}
