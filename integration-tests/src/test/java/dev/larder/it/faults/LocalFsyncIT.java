package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** {@code --fsync local}: what it has acknowledged is safe, and other mounts notice nothing. */
class LocalFsyncIT {
  private static final Launch LOCAL = Launch.with("--write-back", "--fsync", "local");

  private static final String DATABASE =
      """
      import sqlite3
      def connect(root): return sqlite3.connect(root / "db", timeout=60, isolation_level=None)
      def sql(root, statement):
          db = connect(root)
          try: return db.execute(statement).fetchall()
          finally: db.close()
      """;

  @RegisterExtension final Rig rig = new Rig();

  @Test
  void whatWasSyncedWithoutTheServerSurvivesAKillAndAPowerLoss() {
    LoopDisk disk = new LoopDisk(rig, "disk");
    Server server = rig.serve("server", Launch.DEFAULT.andLease(Duration.ofSeconds(60)));
    Site site = Site.alone(rig, server, disk.dir().resolve("cache"), LOCAL);
    for (boolean losesPower : List.of(false, true)) {
      Shell shell = site.shell().with("D", "power-lost-" + losesPower).with("DISK", disk.dir());
      shell.ok(
          "mkdir \"$A/$D\"; cd \"$A/$D\"; echo old > edited; larder sync .; sync -f \"$DISK\"");
      site.link().holdRequests();
      shell.ok(
          """
          cd "$A/$D"; echo new > edited; seq 100000 | dd of=made conv=fsync status=none
          mv made renamed; sync .
          [ "$(cat "$E/$D"/*)" = old ]
          """);
      assertThat(site.a().status().number("write_back.pending_changes")).isPositive();
      site.link().refuse();
      site.a().kill();
      if (losesPower) {
        disk.losePower();
      }
      site.link().heal();
      site.a().start();
      assertThat(
              shell.ok(
                  "larder sync \"$A\" >&2; cd \"$E/$D\"; seq 100000 | cmp - renamed; cat edited; ls"))
          .isEqualTo("new\nedited\nrenamed");
    }
  }

  @Test
  void otherMountsAreNeverStaleAndLocksExclude() {
    Server server = rig.serve("server", Launch.DEFAULT.andLease(Duration.ofSeconds(60)));
    Site.of(rig, server, LOCAL)
        .program()
        .run(
            DATABASE
                + """
            sql(A, "create table t as select 0 as n")
            a, b = connect(A), connect(B)
            for turn in range(5):
                for _ in range(3): a.execute("update t set n = n + 1")
                same(b.execute("select n from t").fetchall(), [(4 * turn + 3,)])
                b.execute("update t set n = n + 1")
            a.execute("begin exclusive"); b.execute("pragma busy_timeout = 0")
            try: b.execute("update t set n = 0"); assert False, "the lock did not exclude"
            except sqlite3.OperationalError as e: same(str(e), "database is locked")
            a.execute("commit"); a.close(); b.close(); run("larder", "sync", A)
            same((sql(E, "select n from t"), names(E)), ([(20,)], ["db"]))
            """);
  }

  @Test
  void aRollbackJournalThatArrivesLateDoesNotUndoOthersCommits() {
    Server server = rig.serve("server", Launch.DEFAULT.andLease(Duration.ofSeconds(6)));
    Site site = Site.alone(rig, server, Launch.with("--laptop"));
    Program program = site.program();
    program.run(
        DATABASE
            + """
        sql(A, "create table t as select 'first' as x"); run("larder", "pin", A)
        ours = connect(A); ours.execute("pragma cache_size = 1"); ours.execute("begin exclusive")
        run("larder", "sync", A)
        """);
    site.link().holdRequests();
    // With no room for its pages, SQLite syncs the journal and writes them before the commit.
    program.run("for _ in range(10): ours.execute('insert into t values (randomblob(4000))')");
    Site.soon().until(() -> site.a().log().contains("working offline"));
    site.link().refuse();
    site.a().kill();
    program.run("sql(E, \"insert into t values ('theirs')\")");
    site.link().heal();
    site.a().start();
    program.run(
        """
        eventually(lambda: status(A)["write_back"]["pending_changes"], 0, 60)
        assert "db-journal" not in names(E), names(E)
        same(sql(E, "select x from t"), [("first",), ("theirs",)])
        """);
  }
}
