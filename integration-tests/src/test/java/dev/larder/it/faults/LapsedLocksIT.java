package dev.larder.it.faults;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** A mount that returns after its lease gets back the locks that no one has missed. */
class LapsedLocksIT {
  private static final String BEFORE =
      """
      import sqlite3, subprocess
      (A / "db").mkdir()
      db = sqlite3.connect(A / "db/wal.db", isolation_level=None)
      db.execute("pragma journal_mode = wal")
      db.execute("create table t (n)")
      def commit(numbers):
          for n in numbers:
              db.execute("insert into t values (?)", (n,))
      commit(range(5))

      # A process that writes NAME/data under a lock on NAME/lock, and closes when it is told to.
      HOLDER = '''
      import errno, fcntl, os, sys
      lock = os.open(sys.argv[1] + "/lock", os.O_RDONLY)
      fcntl.flock(lock, getattr(fcntl, sys.argv[2]))
      data = os.open(sys.argv[1] + "/data", os.O_WRONLY)
      print("locked", flush=True)
      input()
      os.write(data, b"new")
      print("written", flush=True)
      input()
      try:
          os.fsync(data)
          print("ok", flush=True)
      except OSError as e:
          print(errno.errorcode[e.errno], flush=True)
      input()
      '''
      holders = {}
      def step(name):
          print(file=holders[name].stdin, flush=True)
          return holders[name].stdout.readline().strip()
      for name in ("untouched", "shared", "taken", "held-on-host", "lock-changed", "data-changed"):
          (A / name).mkdir()
          for file in ("lock", "data"):
              (A / name / file).write_bytes(b"old")
      os.fsync(os.open(A, O_RDONLY))
      def hold(*names):
          for name in names:
              holders[name] = subprocess.Popen(
                  [sys.executable, "-c", HOLDER, A / name, "LOCK_SH" if name == "shared" else "LOCK_EX"],
                  stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
              same(holders[name].stdout.readline(), "locked\\n")
              same(step(name), "written")
      # A lost lock fails whatever was written since it was taken, so those that stay come first.
      hold("untouched", "shared")
      hold("taken", "held-on-host", "lock-changed", "data-changed")
      """;

  private static final String MEANWHILE =
      """
      def lock(path, kind):
          fd = os.open(path, O_RDONLY)
          fcntl.flock(fd, kind)
          return fd
      def visit(path, kind):
          fd = lock(path, kind)
          fcntl.flock(fd, fcntl.LOCK_UN)
          os.close(fd)
      visit(B / "taken/lock", fcntl.LOCK_EX)
      visit(B / "shared/lock", fcntl.LOCK_SH)
      lock(E / "held-on-host/lock", fcntl.LOCK_EX)
      visit(E / "lock-changed/lock", fcntl.LOCK_EX)
      (E / "lock-changed/lock").write_bytes(b"theirs")
      visit(E / "data-changed/lock", fcntl.LOCK_EX)
      (E / "data-changed/data").write_bytes(b"theirs")
      """;

  private static final String AFTER =
      """
      os.mkdir(A / "back")
      os.fsync(os.open(A, O_RDONLY))
      for name in ("untouched", "shared"):
          same((name, step(name), (E / name / "data").read_bytes()), (name, "ok", b"new"))
          fails("EAGAIN", lock, B / name / "lock", fcntl.LOCK_EX | fcntl.LOCK_NB)
      for name in ("taken", "held-on-host", "lock-changed", "data-changed"):
          left = b"theirs" if name == "data-changed" else b"old"
          same((name, step(name), (E / name / "data").read_bytes()), (name, "EIO", left))
      lock(B / "taken/lock", fcntl.LOCK_EX | fcntl.LOCK_NB)
      commit(range(5, 10))
      db.close()
      theirs = sqlite3.connect(B / "db/wal.db")
      same([n for n, in theirs.execute("select n from t")], list(range(10)))
      """;

  @RegisterExtension final Rig rig = new Rig();

  @Test
  void noLockComesBackOnAVolumeWhereOtherMachinesMayGrantIt() {
    Path export = rig.dir("export");
    rig.shell().with("DISK", rig.dir("disk")).with("E", export).ok("bindfs \"$DISK\" \"$E\"");
    Path scratch = rig.scratch();
    Server server =
        rig.serve("server", export, scratch.resolve("state"), scratch.resolve("key"), Site.SERVER);
    Site site = Site.alone(rig, server, Launch.DEFAULT);
    Program program = site.program();
    program.run(
        """
        (A / "f").write_bytes(b"old")
        fd = os.open(A / "f", O_RDWR)
        fcntl.flock(fd, fcntl.LOCK_EX)
        os.write(fd, b"new")
        """);
    site.link().silence();
    program.run("with open(E / 'f') as theirs: fcntl.flock(theirs, fcntl.LOCK_EX)");
    site.link().cut();
    site.link().heal();
    program.run("os.mkdir(A / 'back'); fails('EIO', os.fsync, fd)");
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aLockComesBackUnlessItWasTakenOrItsFilesWereChanged(boolean writeBack) {
    Launch mount = writeBack ? Launch.with("--write-back") : Launch.DEFAULT;
    Site site = Site.of(rig, rig.serve("server", Site.SERVER), mount);
    Program program = site.program();
    program.run(BEFORE);
    site.link().silence();
    program.run(MEANWHILE);
    site.link().cut();
    site.link().heal();
    program.run(AFTER);
  }
}
