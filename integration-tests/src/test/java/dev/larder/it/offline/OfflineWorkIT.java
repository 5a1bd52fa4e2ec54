package dev.larder.it.offline;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Program;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import java.nio.file.Files;
import java.time.Duration;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** What programs can do without a server, and what the server then gets. */
class OfflineWorkIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void aPinnedRepositoryIsWorkedOnAcrossAKillAndArrivesWhole() {
    Laptop laptop = Laptop.of(rig);
    laptop.sh(
        """
        mkdir -p "$E/repo/src"; cd "$E/repo"
        echo 'int main(void) { return 0; }' > src/main.c
        printf 'out/main: src/main.c\\n\\tmkdir -p out; cc -o $@ $<\\n' > Makefile
        echo out > .gitignore; ln -s src/main.c link
        setfattr -n user.note -v kept Makefile
        git init -q .; git add .; git commit -qm one
        head -c 300000 /dev/urandom > "$E/unpinned"
        larder pin "$A/repo"; ls "$A" > /dev/null
        """);
    laptop.site().link().silence();
    laptop.sh(
        """
        cd "$A/repo"
        vim -es -u NONE -i NONE --cmd 'set nocompatible writebackup backupskip= directory=. updatecount=1' \\
          -c 'normal! o/* two */' -c wq src/main.c
        make -s; out/main; git commit -qam two
        setfattr -n user.more -v added Makefile
        stat -c '%i %y %z' src/main.c out/main > "$L/identity"
        """);
    laptop.site().link().refuse();
    laptop.killAndMountOffline();
    laptop.program().fails("EHOSTDOWN", "(A / 'unpinned').read_bytes()");
    assertThat(laptop.sh("larder status \"$A\"")).containsPattern("offline, \\d+ changes waiting");
    laptop.sh(
        """
        cd "$A/repo"
        stat -c '%i %y %z' src/main.c out/main | diff - "$L/identity"
        test -z "$(git status --porcelain)"; make -q; out/main
        test "$(readlink link) $(getfattr --only-values -n user.note Makefile)" = 'src/main.c kept'
        test "$(getfattr --only-values -n user.more Makefile)" = added
        git mv src lib; git commit -qm three; git fsck --strict
        cp -a . "$L/expected"
        """);
    assertThat(laptop.comeBack()).doesNotContain("onflict").endsWith("all on the server");
    laptop.program().run("for root in A, B, E: same_tree(root / 'repo', L / 'expected')");
    assertThat(
            laptop.sh(
                "cd \"$E/repo\"; git fsck --strict --no-dangling; git log --format=%s | xargs"))
        .isEqualTo("three two one");
  }

  @Test
  void aLargeFileThatIsOpenForEditingCanBeSavedOffline() {
    Laptop laptop = Laptop.of(rig);
    Program program = laptop.program();
    program.run(
        """
        (B / "large").write_bytes(noise(4 * MIB)); names(A)
        fd = os.open(A / "large", O_RDWR)
        os.pread(fd, 1, 0)
        def has_arrived(now): return now["bytes_received"] > 4 * MIB and not now["transfers"]["downloads"]
        eventually(lambda: has_arrived(status(A)), True, 30)
        """);
    laptop.leave();
    program.run("os.pwrite(fd, b'new', 0); os.close(fd)");
    laptop.comeBack();
    program.run("same((E / 'large').read_bytes(), b'new' + noise(4 * MIB)[3:])");
  }

  @Test
  void onlyWhatLastsIsSent() {
    Laptop laptop = Laptop.alone(rig, "--cache-size", "16M");
    Program program = laptop.program();
    program.run(
        """
        for name in "plain", "renamed", "aside": (A / name).write_bytes(b"base")
        (A / "large").write_bytes(noise(2 * MIB))
        run("larder", "sync", A); names(A)
        """);
    laptop.leave();
    program.run(
        """
        for i in range(1000):
            (A / "plain").write_bytes(noise(20_000, i))
        for i in range(100):
            (A / "new").write_bytes(noise(20_000, i)); (A / "new").rename(A / "renamed")
            (A / "aside").rename(A / "aside~"); (A / "aside").write_bytes(noise(20_000, i)); (A / "aside~").unlink()
            (A / f"build/{i}").mkdir(parents=True); (A / f"build/{i}/o").write_bytes(noise(20_000, i))
        with open(A / "large", "r+b", 0) as large:
            for i in range(50):
                os.pwrite(large.fileno(), b"changed", i * 30_000); os.fsync(large.fileno())
        run("rm", "-r", A / "build")
        listed = json.loads(run("larder", "pending", A, "--json"))
        same(sorted((it["action"], it["path"]) for it in listed), [("write", it) for it in ("aside", "large", "plain", "renamed")])
        fails("ENOSPC", lambda: (A / "huge").write_bytes(noise(7 * MIB)))
        closes_done(A); (A / "huge").unlink()
        with open(A / "scratch", "w+b", 0) as scratch:
            (A / "scratch").unlink(); scratch.write(b"never sent")
        eventually(lambda: list(Path(f"{A}-cache/work").iterdir()), [])
        before = describe(A)
        """);
    long sent = laptop.site().link().bytesToServer();
    laptop.site().link().heal();
    program.run(
        "eventually(lambda: outcome(lambda: (E / 'large').read_bytes().count(b'changed') == 50 or os.stat('/absent')), 'ok', 30)");
    assertThat(laptop.site().link().bytesToServer() - sent).isLessThan((2 << 20) + 200_000);
    program.run("os.fsync(os.open(A, O_RDONLY)); same(describe(E), before)");
  }

  @Test
  void locksAndExclusiveCreatesHoldWithinTheMountAndPassToTheServer() {
    Laptop laptop = Laptop.of(rig);
    Program program = laptop.program();
    program.run(
        """
        import fcntl, sqlite3
        def is_free(path):
            with open(path) as other:
                return outcome(fcntl.flock, other, fcntl.LOCK_EX | fcntl.LOCK_NB) == "ok"
        for name in "before", "during", "taken": (A / name).write_bytes(b"x")
        run("larder", "sync", A); names(A)
        before = open(A / "before"); fcntl.flock(before, fcntl.LOCK_EX)
        """);
    laptop.leave();
    program.run(
        """
        during = open(A / "during"); fcntl.flock(during, fcntl.LOCK_EX)
        taken = open(A / "taken", "r+b", 0); fcntl.flock(taken, fcntl.LOCK_EX)
        same([is_free(A / "before"), is_free(A / "during")], [False, False])
        os.close(os.open(A / "once", O_CREAT | O_EXCL)); fails("EEXIST", os.open, A / "once", O_CREAT | O_EXCL)
        def count():
            db = sqlite3.connect(A / "db", timeout=30)
            for _ in range(10):
                with db: db.execute("update t set n = n + 1")
        with contextlib.closing(sqlite3.connect(A / "db")) as db: db.executescript("create table t (n); insert into t values (0)")
        join(*[fork(count) for _ in range(3)])
        theirs = open(B / "taken"); fcntl.flock(theirs, fcntl.LOCK_EX)
        """);
    assertThat(laptop.comeBack()).doesNotContain("onflict");
    program.run(
        """
        same([is_free(B / "before"), is_free(B / "during")], [False, False])
        fails("EIO", taken.write, b"unguarded")
        before.close(); fcntl.flock(during, fcntl.LOCK_UN)
        eventually(lambda: [is_free(B / "before"), is_free(B / "during")], [True, True])
        same(sqlite3.connect(B / "db").execute("select n from t").fetchall(), [(30,)])
        """);
  }

  @Test
  void programsCarryOnDuringAReplayThatIsCutAndResumed() {
    Laptop laptop = Laptop.of(rig);
    Program program = laptop.program();
    program.run("(A / 'old').write_bytes(b'old'); run('larder', 'sync', A); names(A)");
    laptop.leave();
    program.run(
        """
        (A / "old").rename(A / "moved"); (A / "d").mkdir()
        for i in range(24): (A / f"d/{i}").write_bytes(noise(MIB - 1000, i))
        fails("ENOTEMPTY", os.rmdir, A / "d")
        (A / "empty").mkdir(); fails("ENOTEMPTY", os.rename, A / "empty", A / "d")
        names(B)
        """);
    laptop.site().link().roundTrip(Duration.ofMillis(400)).heal();
    program.run(
        """
        eventually(lambda: (E / "d/2").exists(), True, 30)
        (A / "d/meanwhile").write_bytes((A / "moved").read_bytes())
        same((E / "d/23").exists(), False)
        """);
    laptop.leave();
    program.run(
        "same(len(names(A / 'd')), 25); (A / 'd/0').write_bytes(b'again'); before = describe(A)");
    laptop.site().link().roundTrip(Duration.ZERO);
    assertThat(laptop.comeBack()).doesNotContain("onflict");
    program.run("same(describe(E), before)");
  }

  @Test
  void anOpenFileOutlastsRenamesOnBothSidesOfAServerRestart() {
    Laptop laptop = Laptop.of(rig);
    Program program = laptop.program();
    program.run(
        """
        (A / "f").write_bytes(b"start"); run("larder", "sync", A); names(A)
        fd = os.open(A / "f", O_WRONLY | O_TRUNC); os.write(fd, b"new")
        (A / "f").rename(A / "g"); os.fsync(os.open(A, O_RDONLY))
        """);
    laptop.leave();
    laptop.site().server().kill();
    laptop.site().server().start();
    program.run("(A / 'g').rename(A / 'h')");
    laptop.site().link().heal();
    program.run(
        """
        eventually((E / "h").exists, True, 30)
        eventually(lambda: status(A)["write_back"]["pending_changes"], 0)
        """);
    laptop.leave();
    program.run("os.close(fd); same((A / 'h').read_bytes(), b'new')");
    assertThat(laptop.comeBack()).doesNotContain("onflict");
    program.run("everywhere('h', b'new')");
  }

  @Test
  void aPublishWhoseReplyIsLostIsNoConflictWithLaterWork() {
    Laptop laptop = Laptop.of(rig);
    Program program = laptop.program();
    program.run(
        "(A / 'f').write_bytes(b'base'); run('larder', 'sync', A); names(A); f = open(A / 'f', 'r+b', 0)");
    laptop.site().link().roundTrip(Duration.ofMillis(700));
    program.begin("f.write(b'sent'); os.fsync(f.fileno())");
    Site.soon()
        .until(() -> Files.readString(laptop.site().server().export().resolve("f")).equals("sent"));
    laptop.site().link().refuse();
    assertThat(program.end()).isEqualTo("ok");
    program.run("f.close(); (A / 'f').write_bytes(b'later')");
    laptop.site().link().roundTrip(Duration.ZERO);
    assertThat(laptop.comeBack()).doesNotContain("onflict");
    program.run("everywhere('f', b'later')");
  }

  @Test
  void workIsGotOutOfACacheWithoutItsMountAndSentUnderAnotherAddress() {
    Server server = rig.serve("server");
    Relay link = rig.relay(server.port());
    Shell shell =
        rig.shell()
            .with("KEY", server.keyFile())
            .with("FAR", link.address())
            .with("NEAR", "localhost:" + server.port());
    shell.ok("mkdir m; larder mount \"$FAR\" m --key-file \"$KEY\" --when-offline write; ls m");
    link.refuse();
    shell.ok(
        "mkdir m/d; echo one > m/d/f; echo two > \"m/$(printf 'odd\\nname')\"; mv m/d m/e; umount m");
    assertThat(shell.ok("larder pending m"))
        .contains("4 changes waiting", "d -> e", "odd\\x0aname");
    assertThat(shell.ok("larder pending")).contains("d -> e");
    assertThat(shell.ok("larder recover m --extract out; cat out/e/f out/odd*"))
        .endsWith("one\ntwo");
    shell.ok(
        "larder mount \"$NEAR\" m --key-file \"$KEY\"; larder unmount m; diff -r out server-export");
    assertThat(shell.ok("larder pending m --json")).isEqualTo("[]");
  }
}
