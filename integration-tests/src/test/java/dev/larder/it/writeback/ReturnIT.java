package dev.larder.it.writeback;

import dev.larder.it.faults.Program;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import java.time.Duration;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** What programs see between a mount's return and the replay of its journal. */
class ReturnIT {
  private static final Launch MOUNT = Launch.with("--write-back");

  @RegisterExtension final Rig rig = new Rig();

  @Test
  void aLockShowsTheVersionThatKeptTheName() {
    Site site =
        Site.of(rig, rig.serve("server", Launch.DEFAULT.andLease(Duration.ofSeconds(5))), MOUNT);
    Program program = site.program();
    program.run("(A / 'f').write_bytes(b'base'); os.fsync(os.open(A, O_RDONLY))");
    site.link().silence();
    program.run(
        """
        import fcntl
        (A / "f").write_bytes(noise(3 * MIB))
        fd = os.open(A / "f", O_RDONLY)
        (B / "f").write_bytes(b"theirs")
        def read_under_lock():
            fcntl.flock(fd, fcntl.LOCK_EX)
            same(os.pread(fd, 100, 0), b"theirs")
        reader = fork(read_under_lock)
        time.sleep(0.3)
        """);
    site.link().roundTrip(Duration.ofMillis(100)).cut();
    site.link().heal();
    program.run("join(reader)");
  }

  @Test
  void aMountThatStartedOfflineAsksNothingAheadOfItsJournal() {
    Site site = Site.of(rig, rig.serve("server"), MOUNT);
    Program program = site.program();
    program.run("(B / 'uncached').write_bytes(b'base'); os.stat(A / 'uncached')");
    site.a().remount();
    program.run("(A / 'd').mkdir(); os.fsync(os.open(A, O_RDONLY))");
    site.link().silence();
    program.run("(A / 'd/new').write_bytes(noise(3 * MIB))");
    site.a().kill();
    site.link().refuse();
    site.a().start(MOUNT.andFlags("--offline"));
    site.link().roundTrip(Duration.ofMillis(100)).heal();
    program.run(
        """
        eventually(lambda: outcome((A / "uncached").read_bytes), "ok", 30)
        same((A / "d/new").read_bytes(), noise(3 * MIB))
        """);
  }

  @Test
  void aLockThatEndedWithItsCloseFailsNoLaterWriteWhenItLapses() {
    Site site =
        Site.of(rig, rig.serve("server", Launch.DEFAULT.andLease(Duration.ofSeconds(5))), MOUNT);
    Program program = site.program();
    program.run(
        """
        (A / "d").mkdir()
        for name in ("locked", "later"):
            (A / "d" / name).write_bytes(b"old")
        locked = os.open(A / "d/locked", O_RDWR)
        fcntl.flock(locked, fcntl.LOCK_EX)
        """);
    site.link().silence();
    program.run(
        """
        os.write(locked, b"new")
        os.close(locked)
        later = os.open(A / "d/later", O_RDWR)
        os.write(later, b"new")
        fcntl.flock(os.open(B / "d/locked", O_RDONLY), fcntl.LOCK_EX)
        """);
    site.link().cut();
    site.link().heal();
    program.run(
        """
        os.fsync(os.open(A / "d", O_RDONLY))
        os.close(later)
        everywhere("d/later", b"new")
        """);
  }

  @Test
  void aConflictCopyHasAnInodeNumberOfItsOwn() {
    Site site =
        Site.alone(
            rig, rig.serve("server", Launch.DEFAULT.andLease(Duration.ofSeconds(20))), MOUNT);
    Program program = site.program();
    program.run("(A / 'd').mkdir(); fd = os.open(A, O_RDONLY); os.fsync(fd); os.close(fd)");
    // The write is logged while the file has no id from the server.
    site.link().holdRepliesWhen(() -> true);
    program.run(
        """
        with open(A / "d/f", "wb") as file:
            eventually((E / "d/f").exists, True)
            file.write(b"ours")
        """);
    site.link().holdRequests();
    site.link().holdRepliesWhen(() -> false);
    Site.soon()
        .during(Duration.ofMillis(500))
        .until(() -> site.a().status().number("write_back.pending_changes") == 1);
    site.a().kill();
    site.link().cut();
    site.link().heal();
    program.run("(E / 'd/f').write_bytes(b'theirs')");
    site.a().start();
    program.run(
        """
        [copy] = (A / "d").glob("f.conflict-*")
        same([copy.read_bytes(), (A / "d/f").read_bytes()], [b"ours", b"theirs"])
        assert not copy.samefile(A / "d/f")
        """);
  }

  @Test
  void aRollbackJournalFromUnderALapsedLockUndoesNoLaterCommit() {
    Site site = Site.of(rig, rig.serve("server", Site.SERVER), MOUNT);
    Program program = site.program();
    program.run(
        """
        import sqlite3, threading
        def connect(root):
            db = sqlite3.connect(root / "db", isolation_level=None, check_same_thread=False, timeout=20)
            db.execute("pragma synchronous = normal")
            return db
        ours = connect(A)
        ours.execute("create table t (who)")
        # The commit is the removal of its journal, which SQLite does not sync.
        os.fsync(os.open(A, O_RDONLY))
        ours.execute("begin immediate")
        """);
    site.link().silence();
    program.run(
        """
        def commit():
            try:
                ours.execute("insert into t values ('ours')")
                ours.execute("commit")
            except sqlite3.Error:
                ours.close()
        writer = threading.Thread(target=commit)
        writer.start()
        theirs = connect(B)
        theirs.execute("insert into t values ('theirs')")
        """);
    site.link().cut();
    site.link().heal();
    program.run(
        """
        writer.join()
        os.fsync(os.open(A, O_RDONLY))
        same(theirs.execute("select * from t").fetchall(), [("theirs",)])
        """);
  }
}
