package dev.larder.it.offline;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Program;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** The open connections die without a word, as when a laptop changes networks. */
class RoamingIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void callsThatWaitForTheServerComplete() {
    Site site = Site.of(rig, rig.serve("server"), Laptop.MOUNT.andFlags("--timeout", "1"));
    Program program = site.program();
    program.run(
        """
        import sqlite3
        (E / "d").mkdir(); (E / "big").write_bytes(bytes(2 * MIB))
        with contextlib.closing(sqlite3.connect(E / "db")) as db: db.execute("create table t (x)")
        eventually(lambda: names(A), ["big", "d", "db"]); run("larder", "pin", A)
        """);
    for (String call :
        List.of(
            "(A / 'd/new').mkdir()",
            "with open(A / 'd/synced', 'wb', 0) as f: f.write(b'synced'); os.fsync(f.fileno())",
            "with open(A / 'big', 'r+b') as f: f.write(b'edit')",
            "with contextlib.closing(sqlite3.connect(A / 'db')) as db, db: db.execute('insert into t values (1)')",
            "os.setxattr(A / 'big', 'user.note', b'set')")) {
      program.run(
          "eventually(lambda: outcome(os.mkfifo, A / 'fifo'), 'ok', 30); (A / 'fifo').unlink(); run('larder', 'sync', A)");
      site.link().roam();
      program.run(call);
    }
    program.run(
        """
        assert "onflict" not in run("larder", "sync", A)
        same([names(E), names(E / "d")], [["big", "d", "db"], ["new", "synced"]])
        everywhere("d/synced", b"synced"); everywhere("big", b"edit" + bytes(2 * MIB - 4))
        same(os.getxattr(E / "big", "user.note"), b"set")
        same(sqlite3.connect(E / "db").execute("select x from t").fetchall(), [(1,)])
        """);
  }

  @Test
  void aChangeWhoseReplyIsLostAsTheMountGoesOfflineMeetsNoConflict() {
    Laptop laptop = Laptop.of(rig, "--timeout", "2");
    Relay link = laptop.site().link();
    Path export = laptop.site().server().export();
    Program program = laptop.program();
    // A directory that is recalled again and again is left to the server, so a create is a request.
    program.run(
        """
        def contend():
            for i in range(3): (A / "turn").touch(); (A / "turn").unlink(); names(B)
        names(A)
        """);
    for (String name : List.of("kept", "removed")) {
      link.holdRepliesWhen(() -> Files.exists(export.resolve(name)));
      program.run("contend(); (A / '%s').write_bytes(b'content')".formatted(name));
      program.run("same([it.stat().st_size for it in E.glob('%s')], [0])".formatted(name));
      program.run("(A / 'removed').unlink(missing_ok=True)");
      link.cut();
      assertThat(laptop.comeBack()).doesNotContain("onflict");
      program.run("same(names(E), ['kept']); everywhere('kept', b'content')");
    }
  }
}
