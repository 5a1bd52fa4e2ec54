package dev.larder.it.offline;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Program;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** What becomes of offline changes that meet other people's. */
class OfflineConflictsIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void bothSidesWorkIsKeptAndTheConflictsAreListedUntilTheyAreDealtWith() {
    Laptop laptop = Laptop.of(rig);
    laptop.sh(
        """
        cd "$E"; mkdir gone moved x y
        for name in both.txt saved backed-up we-deleted they-deleted renamed log same open; do echo base > $name; done
        larder pin "$A"
        """);
    laptop.leave();
    laptop.program().run("held = open(A / 'open', 'r+b', 0); held.write(b'ours\\n')");
    laptop.sh(
        """
        cd "$A"
        echo ours | tee both.txt created they-deleted gone/new moved/new kind > /dev/null
        mv backed-up backed-up~; echo ours > backed-up
        mv saved saved~; echo ours > saved; rm saved~ we-deleted
        mv renamed ours; mv x y/; echo ours >> log; echo equal > same
        cd "$B"
        mkdir kind; echo theirs | tee both.txt saved backed-up created we-deleted kind/f open > /dev/null
        rm -r they-deleted gone; mv moved elsewhere
        mv renamed theirs; mv y x/; echo theirs >> log; echo equal > same
        """);
    laptop.site().link().heal();
    Site.soon().until(() -> laptop.site().a().status().connected());
    laptop.program().run("os.fsync(held.fileno()); held.write(b'more\\n'); held.close()");
    assertThat(laptop.comeBack()).contains("Conflict: both.txt", "both.conflict-");
    String listing =
        "find . -type f | sort | while read -r f; do echo $f $(cat $f); done | sed -E 's/conflict-[^. ]*/COPY/'; ls -d x/*";
    assertThat(laptop.sh("cd \"$E\"; " + listing).lines())
        .containsExactlyInAnyOrder(
            "./both.txt theirs",
            "./both.COPY.txt ours",
            "./saved theirs",
            "./backed-up theirs",
            "./backed-up.COPY ours",
            "./saved.COPY ours",
            "./created theirs",
            "./created.COPY ours",
            "./open theirs",
            "./open.COPY ours more",
            "./kind/f theirs",
            "./kind.COPY ours",
            "./we-deleted theirs",
            "./they-deleted ours",
            "./gone/new ours",
            "./elsewhere/new ours",
            "./theirs base",
            "./log base theirs ours",
            "./same equal",
            "x/y");
    laptop.program().run("same_tree(A, E)");

    laptop.site().a().remount();
    assertThat(laptop.sh("larder status \"$A\"")).contains("10 conflicts to deal with");
    assertThat(laptop.sh("larder recover \"$A\""))
        .contains("the version of", "both.conflict-", "not deleted", "not renamed to ours");
    laptop
        .program()
        .run(
            """
            def listed(): return {it["path"]: it for it in json.loads(run("larder", "recover", A, "--json"))}
            items = listed()
            same(items["both.txt"]["machine"], os.uname().nodename)
            (A / items["both.txt"]["copy"]).unlink()
            (B / items["saved"]["copy"]).rename(B / "saved")
            run("larder", "recover", A, "--restore", items["created"]["id"], "--to", A / "restored")
            same((B / "restored").read_bytes(), b"ours\\n")
            run("larder", "recover", A, "--discard", items["kind"]["id"])
            run("larder", "recover", A, "--discard", items["we-deleted"]["id"])
            eventually(lambda: sorted(listed()), ["backed-up", "open", "renamed", "x"])
            same([(B / "we-deleted").exists(), (B / items["kind"]["copy"]).exists(), status(A)["conflicts"]], [True, False, 5])
            """);
  }

  @Test
  void aHandleOfAnOlderVersionOverwritesNothingNewer() {
    Laptop laptop = Laptop.of(rig);
    Program program = laptop.program();
    program.run(
        """
        old = {}
        for name in ("late", "early", "beside"):
            (B / name).write_bytes(b"first")
            old[name] = os.open(A / name, O_RDWR)
            same(contents(old[name]), b"first")
            if name == "early":
                os.pwrite(old[name], b"F", 0)
            (B / name).write_bytes(b"second")
        newest = os.open(A / "beside", O_RDWR)
        same(((A / "late").read_bytes(), contents(newest)), (b"second", b"second"))
        names(A)
        """);
    laptop.leave();
    program.run(
        """
        os.pwrite(newest, b"S", 0)
        os.fsync(newest)
        for name, fd in old.items():
            (A / name).chmod(0o600)
            os.pwrite(fd, b"F", 0)
            os.close(fd)
        """);
    laptop.site().link().heal();
    program.run(
        """
        eventually(lambda: subprocess.run(["larder", "sync", A]).returncode, 0, 30)
        os.pwrite(newest, b"E", 1)
        os.close(newest)
        run("larder", "sync", A)
        for name in ("late", "early"):
            same([it.read_bytes() for it in sorted(E.glob(name + "*"))], [b"second", b"First"])
            everywhere(name, b"second")
        kept = {it.read_bytes() for it in E.glob("beside*")}
        assert kept >= {b"First", b"SEcond"}, kept
        """);
  }

  @Test
  void aDatabaseChangedOnBothSidesBecomesTwoWholeOnes() {
    Laptop laptop = Laptop.of(rig);
    Program program = laptop.program();
    program.run(
        """
        import sqlite3
        # How each side's program ends: closed, or killed with its journal left behind.
        CASES = {"clean": ("delete", False, False), "our-wal": ("wal", True, False),
                 "their-wal": ("wal", False, True), "swapped": ("wal", False, True),
                 "d/moved": ("wal", True, False), "both-wals": ("wal", True, True), "hot": ("delete", True, False)}
        def add(path, who, dies):
            def work():
                db = sqlite3.connect(path, isolation_level=None)
                db.execute("insert into t values (?, '')", (who,))
                if dies and path.name == "hot":
                    db.executescript("pragma cache_size = 1; begin; insert into t values ('uncommitted', zeroblob(200000))")
                if dies: os._exit(0)
                db.close()
            join(fork(work))
        def rows(path):
            with contextlib.closing(sqlite3.connect(path)) as db:
                same(db.execute("pragma integrity_check").fetchall(), [("ok",)])
                return [who for who, in db.execute("select who from t")]
        (E / "d").mkdir(); (E / "doomed").mkdir()
        for name, (mode, _, _) in {**CASES, "only-ours": ("wal", 0, 0), "doomed/db": ("delete", 0, 0)}.items():
            with contextlib.closing(sqlite3.connect(E / name)) as db:
                db.executescript(f"pragma journal_mode = {mode}; create table t (who, pad); insert into t values ('base', '')")
        run("cp", E / "swapped", E / "spare"); add(E / "spare", "ours", False)
        run("larder", "pin", A)
        """);
    laptop.leave();
    program.run(
        """
        (A / "d").rename(A / "e"); (A / "spare").rename(A / "swapped")
        for name, (_, we_die, they_die) in CASES.items():
            if name != "swapped": add(A / name.replace("d/", "e/"), "ours", we_die)
            add(B / name, "theirs", they_die)
        add(A / "only-ours", "ours", True)
        run("cp", A / "only-ours-wal", A / "lone-wal")
        add(A / "doomed/db", "ours", False); run("rm", "-r", B / "doomed")
        def open_unsent(now): return now["unsent_files"] - now["write_back"]["pending_files"]
        eventually(lambda: open_unsent(status(A)), 0)
        """);
    laptop.site().a().kill();
    laptop.site().link().heal();
    laptop.site().a().start(Launch.DEFAULT);
    program.run(
        """
        # Whenever a restore is ended, the database is whole under one of its two names.
        item, = [it for it in json.loads(run("larder", "recover", A, "--json")) if it["path"] == "our-wal"]
        old, new = item["copy"], "our-wal.conflict-restored"
        watch = subprocess.Popen(["inotifywait", "-me", "close_write,move,delete", "--format=%f", A],
                                 stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        while "established" not in watch.stderr.readline():
            same(watch.poll(), None)
        run("larder", "recover", A, "--restore", item["id"], "--to", A / new)
        same([watch.stdout.readline().strip() for _ in range(4)], [new + "-wal", new, old, old + "-wal"])
        watch.kill(); watch.wait()
        for name in (it.replace("d/", "e/") for it in CASES):
            copy, = [it for it in E.glob(name + ".conflict-*") if not it.name.endswith(("-wal", "-journal", "-shm"))]
            same((name, rows(B / name), rows(B / copy.relative_to(E))), (name, ["base", "theirs"], ["base", "ours"]))
        same((rows(B / "only-ours"), list(E.glob("only-ours.conflict*"))), (["base", "ours"], []))
        same([rows(it) for it in (B / "doomed").iterdir()], [["base", "ours"]])
        same(len(list(E.glob("lone*-wal"))), 1)
        """);
  }

  /** No file on the server changes meanwhile, so only the locks tell that a database is in use. */
  @Test
  void aWalDatabaseThatIsOpenElsewhereIsLeftAlone() {
    Laptop laptop = Laptop.of(rig);
    Program program = laptop.program();
    program.run(
        """
        ROWS = "select group_concat(who) from t"
        def start(path):
            return subprocess.Popen(["sqlite3", "-bail", path], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        def add(shell, who):
            print(f"insert into t values ('{who}'); {ROWS};", file=shell.stdin, flush=True)
            return shell.stdout.readline().strip()
        PLACES = {"host": E, "mount": B, "own": A}
        for name in PLACES:
            run("sqlite3", E / name, "pragma journal_mode = wal; create table t (who)")
        shells = {name: start(root / name) for name, root in PLACES.items()}
        for shell in shells.values():
            same(add(shell, "base"), "base")
        run("larder", "sync", A); run("larder", "pin", A)
        """);
    laptop.leave();
    program.run(
        """
        same(run("sqlite3", A / "host", ROWS), "base\\n")
        run("sqlite3", A / "mount", "insert into t values ('ours')")
        same(add(shells["own"], "ours"), "base,ours")
        """);
    laptop.comeBack();
    program.run(
        """
        for name, root in PLACES.items():
            rows = "base,ours,later" if name == "own" else "base,later"
            same((name, add(shells[name], "later")), (name, rows))
            same((name, run("sqlite3", root / name, ROWS)), (name, rows + "\\n"))
            shells[name].communicate()
        copy, = E.glob("mount.conflict-*")
        same((run("sqlite3", copy, ROWS), list(E.glob("own.conflict-*"))), ("base,ours\\n", []))
        """);
  }
}
