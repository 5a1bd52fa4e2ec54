package dev.larder.it.ssh;

import dev.larder.it.faults.Program;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.ssh.SshHost.Account;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * Work on a mount and in a shell on its host, side by side. Each test has a directory of its own:
 * {@code A} on the mount that it is about, {@code B} on the other, and {@code E} on the host's
 * disk.
 */
class HostWorkIT {
  private static final Account ANN = new Account("ann", 60901, "/bin/sh");
  private static final String PRELUDE =
      """
      import shlex, sqlite3
      def ssh(script):
          return [*os.environ["SSH"].split(), "ann@host", f"set -e; cd {E}; {script}"]
      def host(script):
          return run(*ssh(script))
      def sync(root=A):
          run(os.environ["LARDER"], "sync", root)
      E.mkdir()
      os.chown(E, 60901, 60901)
      sync(A.parent)
      """;

  @RegisterExtension static final Rig RIG = new Rig();

  /** By whether they write back. */
  private static final Map<Boolean, Mount> MOUNTS = new HashMap<>();

  private static Path export;
  private static String ssh;
  private static Relay link;
  private static int directories;

  private Program program;

  @BeforeAll
  static void start() throws IOException {
    SshHost host = new SshHost(RIG, "host", List.of(ANN), "", "");
    export = host.home(ANN).resolve("work");
    RIG.shell().with("E", export).ok("install -d -o 60901 -g 60901 \"$E\"");
    ssh = "ssh -F " + host.clientConfig() + " -i " + host.identity();
    link = RIG.relay(host.port());
    MOUNTS.put(false, mount("plain"));
    MOUNTS.put(true, mount("back", "--write-back"));
  }

  private static Mount mount(String name, String... flags) {
    Launch launch = Launch.with("--ssh-command", ssh + " -p " + link.port()).andFlags(flags);
    return RIG.mount(name, "ann@host:" + export, RIG.scratch().resolve("no-key"), launch);
  }

  private void begin(boolean writeBack) {
    begin(MOUNTS.get(writeBack), MOUNTS.get(!writeBack));
  }

  private void begin(Mount mount, Mount other) {
    String name = "d" + ++directories;
    program =
        new Program(
            RIG.shell()
                .with("A", mount.path(name))
                .with("B", other.path(name))
                .with("E", export.resolve(name))
                .with("L", RIG.scratch())
                .with("SSH", ssh)
                .with("LARDER", Rig.launcher()));
    program.run(PRELUDE);
  }

  @AfterEach
  void end() {
    link.heal();
    link.roundTrip(Duration.ZERO);
    program.close();
  }

  /** The edits are made on the host's disk, so the next call comes long before their notices. */
  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void validateAlwaysNeverWaitsForANotice(boolean writeBack) {
    Mount mount =
        writeBack
            ? mount("always-back", "--validate", "always", "--write-back")
            : mount("always", "--validate", "always");
    begin(mount, mount);
    program.run(
        """
        (E / "d").mkdir()
        for name in ("rewritten", "replaced", "moved", "held", "d/f"):
            (E / name).write_text("old")
            same((A / name).read_text(), "old")
        held = open(A / "held")
        names(A), names(A / "d")
        """);
    link.roundTrip(Duration.ofMillis(60));
    program.run(
        """
        def replace(name):
            (E / "temporary").write_text("new")
            (E / "temporary").rename(E / name)
        (E / "created").write_text("new")
        same((A / "created").read_text(), "new")
        (E / "listed").touch()
        assert "listed" in names(A)
        (E / "rewritten").write_text("new")
        same((A / "rewritten").read_text(), "new")
        for name in ("replaced", "held"):
            replace(name)
            same((A / name).read_text(), "new")
        same(held.read(), "old")
        held.close()
        (E / "moved").rename(E / "moved~")
        (E / "moved").write_text("new")
        same((A / "moved").read_text(), "new")
        (E / "d").rename(E / "d~")
        (E / "d").mkdir()
        (E / "d/f").write_text("new")
        same((A / "d/f").read_text(), "new")
        (E / "d/f").unlink()
        fails("ENOENT", (A / "d/f").read_text)
        (E / "d").rmdir()
        (E / "d").mkdir()
        (E / "d/g").write_text("new")
        same((A / "d/g").read_text(), "new")
        """);
    mount.unmount();
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aRenameKeepsTheVersionThatNoProgramHasRead(boolean writeBack) {
    begin(writeBack);
    program.run(
        """
        def save(name, text):
            (A / "temporary").write_text(text)
            (A / "temporary").rename(A / name)
        def kept():
            sync()
            server = [path for path in E.parent.parent.glob(".larder/servers/*/conflicts/*") if not path.suffix]
            texts = (path.read_text() for path in (*server, *E.glob("*.conflict-*")))
            return sorted(text.split(" ", 1)[1] for text in texts if text.startswith(E.name + " "))
        host(f"for f in appended replaced reread unread own; do echo {E.name} $f > $f; done")
        sync()
        read = {name: (A / name).read_text() for name in ("appended", "replaced", "reread", "own")}
        host("echo more | tee -a appended reread unread; sed -i '$a more' replaced")
        sync()
        (A / "reread").read_text()
        (A / "own").write_text(E.name + " own again")
        for name in ("appended", "replaced", "reread", "unread", "own", "appended"):
            save(name, E.name + " saved")
        same(kept(), ["appended\\nmore\\n", "replaced\\nmore\\n"])
        same({path.read_text() for path in E.iterdir()}, {E.name + " saved"})
        """);
    link.roundTrip(Duration.ofMillis(40));
    program.run(
        """
        for turn in range(3):
            (A / "own").read_text()
            with open(E / "own", "a") as file:
                file.write(f" line{turn}")
            run("sed", "-i", "s/saved/saved!/", A / "own")
            assert any(f"line{turn}" in text for text in (*kept(), (E / "own").read_text())), turn
        """);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aWalDatabaseIsUsedByOneMachineAtATime(boolean writeBack) {
    begin(writeBack);
    program.run(
        """
        COUNT = "select count(*) from t"
        def is_locked(*command):
            done = subprocess.run(command, capture_output=True, text=True)
            assert done.returncode and "database is locked" in done.stderr, done
        def start(command):
            shell = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
            def ask(sql):
                print(sql + ";", file=shell.stdin, flush=True)
                return shell.stdout.readline().strip()
            return shell, ask
        def patiently(database, sql):
            return ["sqlite3", "-cmd", ".timeout 30000", str(database), sql]

        # The program that turns WAL mode on goes straight on to use it.
        ours, ask = start(["sqlite3", "-bail", A / "db"])
        same(ask("pragma journal_mode = wal"), "wal")
        same(ask("create table t(n); insert into t values (1);" + COUNT), "1")
        sync()
        sync(B.parent)
        same(run("sqlite3", A / "db", "insert into t values (2);" + COUNT), "2\\n")
        is_locked("sqlite3", B / "db", COUNT)
        is_locked(*ssh(f"sqlite3 db '{COUNT}'"))
        ours.communicate()
        sync()

        theirs, ask = start(ssh("sqlite3 -bail db"))
        same(ask("insert into t values (3);" + COUNT), "3")
        is_locked("sqlite3", "-readonly", A / "db", COUNT)
        is_locked("sqlite3", A / "db", "insert into t values (0)")
        same(ask("insert into t values (4);" + COUNT), "4")
        (A / "db-wal").read_bytes()
        waiting = subprocess.Popen(
            patiently(A / "db", "insert into t values (6);" + COUNT), stdout=subprocess.PIPE)
        same(ask("insert into t values (5);" + COUNT), "5")
        theirs.communicate()
        same(waiting.communicate()[0], b"6\\n")

        # A reader leaves the WAL and its index behind.
        same(run("sqlite3", "-readonly", A / "db", COUNT), "6\\n")
        same(host(shlex.join(patiently("db", "insert into t values (7);" + COUNT))), "7\\n")

        # So does a program that is killed, and its last commit is in that WAL alone.
        ours, ask = start(["sqlite3", "-bail", "-cmd", ".timeout 30000", A / "db"])
        same(ask("pragma synchronous = off; insert into t values (8);" + COUNT), "8")
        # Any close ends a process's locks on that file, as its death does for one file after another.
        ask(f"select length(readfile('{A}/db'))")
        is_locked("sqlite3", B / "db", COUNT)
        ours.kill()
        ours.communicate()
        same(run(*patiently(B / "db", "insert into t values (9);" + COUNT)), "9\\n")
        same(host(shlex.join(patiently("db", "pragma integrity_check;" + COUNT))), "ok\\n9\\n")
        sync(B)
        same(names(E), ["db"])
        """);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aSaveThatArrivesAfterTheHostsBuildHasItBuildAgain(boolean writeBack) {
    begin(writeBack);
    program.run(
        """
        def in_place(path, text):
            path.write_text(text)
        def touched(path, text):
            path.write_text(text)
            os.utime(path)
        def by_rename(path, text):
            (A / "temporary").write_text(text)
            (A / "unrelated").write_text(text)
            (A / "temporary").rename(path)
        def moving_aside(path, text):
            path.rename(A / "backup")
            path.write_text(text)
            (A / "backup").unlink()
        def after_removal(path, text):
            path.unlink()
            path.write_text(text)
        SAVES = {save.__name__: save for save in (in_place, touched, by_rename, moving_aside, after_removal)}
        def mtimes(root):
            return {name: (root / name).stat().st_mtime_ns for name in (*SAVES, "dated", "here", "unread")}
        (A / "Makefile").write_text("all: " + " ".join(name + ".out" for name in SAVES) + "\\n"
            "%.out: %\\n\\tcat $< > $@\\n"
            "here: in_place\\n\\tcat $< > $@\\n")
        for name in (*SAVES, "dated", "unread"):
            (A / name).write_text("old")
        sync()
        host("cat dated in_place")
        names(A)
        """);
    if (writeBack) {
      link.holdRequests();
    }
    program.run(
        """
        (A / "unread").write_text("new")
        for name, save in SAVES.items():
            save(A / name, "new")
        run("make", "-C", A, "here")
        with open(A / "dated", "w", buffering=1) as file:
            print("new", file=file)
            checked(libc.futimens(file.fileno(), struct.pack("4q", 0, (1 << 30) - 2, 5, 0)))
        shown = mtimes(A)
        host("make")
        """);
    link.heal();
    program.run(
        """
        sync()
        host("make; make -q here")
        same({name: (E / f"{name}.out").read_text() for name in SAVES}, dict.fromkeys(SAVES, "new"))
        same(mtimes(A), shown)
        same([mtimes(E)[name] for name in ("dated", "unread")], [5 * 10**9, shown["unread"]])
        run("make", "-q", "-C", A, "here")
        """);
  }
}
