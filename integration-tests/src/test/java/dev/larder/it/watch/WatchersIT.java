package dev.larder.it.watch;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Program;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Sample;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardWatchEventKinds;
import java.nio.file.WatchKey;
import java.nio.file.WatchService;
import java.util.HashSet;
import java.util.Objects;
import java.util.Set;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Mount A publishes at each close, and mount B writes back and can work offline. */
class WatchersIT {
  @RegisterExtension static final Rig RIG = new Rig();

  private static final AtomicInteger NUMBER = new AtomicInteger();
  private static Server server;
  private static Relay link;
  private static Mount plain;
  private static Mount writingBack;

  private String name;
  private Shell shell;

  @BeforeAll
  static void start() {
    server = RIG.serve("server");
    link = RIG.relay(server.port());
    plain = RIG.mount("a", link.address(), server.keyFile(), Launch.with("--follow-appends"));
    writingBack =
        RIG.mount(
            "b",
            link.address(),
            server.keyFile(),
            Launch.with("--when-offline", "write", "--timeout", "60"));
  }

  @BeforeEach
  void makeDirectory() {
    link.heal();
    name = "test" + NUMBER.incrementAndGet();
    shell =
        RIG.shell()
            .with("PYTHONPATH", Rig.root().resolve("integration-tests/src/test/python"))
            .with("A", plain.path(name))
            .with("B", writingBack.path(name))
            .with("E", server.export().resolve(name))
            .with("L", RIG.dir("local/" + name));
    shell.ok("mkdir \"$A\"; until test -d \"$B\"; do sleep 0.02; done");
  }

  private void python(String script) {
    shell.python("from probe import *\nfrom watching import *\n" + script);
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "A, shell_in(B)",
        "B, shell_in(A)",
        "A, shell_in(E), True",
        "B, shell_in(E), True"
      })
  void eachKindOfChangeIsHeard(String arguments) {
    python("hears_each_change(" + arguments + ")");
  }

  @ParameterizedTest
  @ValueSource(strings = {"A", "B"})
  void aMountsOwnChangesAreHeardOnce(String mount) {
    python("own_changes_are_heard_once(" + mount + ", L, shell_in(E))");
  }

  @ParameterizedTest
  @ValueSource(strings = {"B", "E"})
  void aDirectoryThatNoOneHasListedIsHeardFromTheFirstMoment(String writer) {
    python(
        "W = "
            + writer
            + "\n"
            + """
            for name in ("walked", "shown"):
                (W / name).mkdir()
                for file in "xy":
                    (W / name / file).write_text("old")
            for name in ("walked", "shown"):
                # The kernel then has all that it needs to add a watch without asking.
                eventually(lambda: (A / name).is_dir(), True, PATIENCE)
                with Watcher(A, name) as watcher:
                    (W / name / "x").unlink()
                    (W / name / "y").write_text("newer")
                    watcher.hears(f"delete {name}/x", f"close_write {name}/y")
                    same((A / name / "y").read_text(), "newer")
                names(A)
            """);
  }

  @Test
  void aChangeThatUndoesOneFromJustBeforeTheWatchIsHeard() {
    python(
        """
        directories = [str(i) for i in range(40)]
        for name in directories:
            (A / name).mkdir()
        with Watcher(A, directories[0]) as watcher:
            for name in directories:
                (E / name / "lock").touch()
                while not (A / name / "lock").exists():
                    time.sleep(0.0005)
                watcher.add(name)
                (E / name / "lock").unlink()
            watcher.hears(*(f"delete {name}/lock" for name in directories))
        """);
  }

  @Test
  void eachEventComesOnceWhileOthersKeepAskingForItsName() {
    python(
        """
        def replace(name):
            (L / "new").write_text("new")
            (L / "new").rename(E / name)
        def edit(name):
            (E / name).chmod(0o755)
            with open(E / name, "a") as file:
                file.write("more")
        steps = [
            (lambda: replace("a"), "create a", "close_write a"),
            (lambda: edit("a"), "close_write a"),
            (lambda: replace("a"), "moved_to a", "close_write a"),
            (lambda: (E / "a").unlink(), "delete a"),
            (lambda: (E / "a").mkdir(), "create a/"),
            (lambda: (E / "a").rmdir(), "delete a/"),
        ]
        def observe():
            while True:
                outcome(os.stat, A / "a")
        with Watcher(A) as watcher:
            watcher.until_mark(shell_in(E))
            observer = fork(observe)
            try:
                heard = []
                for change, *events in steps * 5:
                    change()
                    heard += watcher.hears(*events)
            finally:
                os.kill(observer, signal.SIGKILL)
            heard += watcher.until_mark(shell_in(E))
        same([it for it in heard if it.startswith(("create", "moved", "delete"))],
             [step[1] for step in steps * 5 if step[1] != "close_write a"])
        """);
  }

  @Test
  void aWatchedFileHearsOfEditsAndMovesAndItsEnd() {
    python(
        """
        # Made elsewhere, it could be reported as a change just before the watch.
        (A / "f").write_text("one")
        with Watcher(A, "f") as watcher:
            for root, text in ((B, "second"), (E, "the third")):
                (root / "f").write_text(text)
                watcher.hears("modify f", "close_write f")
                same(os.stat(A / "f").st_size, len(text))
            (B / "f").chmod(0o600)
            watcher.hears("attrib f")
            (B / "f").rename(B / "g")
            watcher.hears("move_self f")
            (B / "g").unlink()
            watcher.hears("delete_self f")
        """);
  }

  @Test
  void whoeverFollowsAnOpenFileHearsOfEachAppend() {
    python(
        """
        (B / "log").write_text("start")
        with open(A / "log") as log, Watcher(A, "log") as watcher:
            same(log.read(), "start")
            for text in ("one", "two", "three"):
                with open(E / "log", "a") as file:
                    file.write(text)
                # An earlier change may be reported late.
                read = ""
                while not read:
                    watcher.hears("modify log")
                    read = log.read()
                same(read, text)
        """);
  }

  @Test
  void aFileThatIsStillBeingWrittenInTheExportIsNotReportedAsClosed() {
    python(
        """
        # A new file counts as closed if its first write is slow to come.
        (A / "f").write_text("old")
        with Watcher(A) as watcher:
            watcher.until_mark(shell_in(E))
            file = open(E / "f", "ab", buffering=0)
            heard = []
            for part in (b"one", b"two"):
                file.write(part)
                heard += watcher.hears("modify f")
            heard += watcher.until_mark(shell_in(E))
            assert "close_write f" not in heard, heard
            file.close()
            watcher.hears("close_write f")
            same((A / "f").read_bytes(), b"oldonetwo")
        """);
  }

  @Test
  void whatAProgramHasWrittenToAMappingOutlastsAnEvent() {
    python(
        """
        import mmap
        (A / "f").write_text("old")
        with Watcher(A) as watcher:
            watcher.until_mark(shell_in(E))
            theirs = open(E / "f", "ab", buffering=0)
            theirs.write(b"er")
            watcher.hears("modify f")
            with open(A / "f", "r+b") as file, mmap.mmap(file.fileno(), 0) as mapping:
                mapping[:3] = b"new"
                # Any close has the kernel write the file's pages, also the one that is replayed.
                theirs.close()
                watcher.hears("close_write f")
                mapping.flush()
        same((E / "f").read_text(), "newer")
        """);
  }

  @Test
  void inotifywaitFollowsNewSubdirectories() {
    python(
        """
        tool = subprocess.Popen(["inotifywait", "-mr", "--format=%e %w%f", A], text=True,
                                stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        while "established" not in tool.stderr.readline():
            same(tool.poll(), None)
        def watches():
            return run("sh", "-c", f"cat /proc/{tool.pid}/fdinfo/* || true").count("inotify wd")
        path = Path()
        for root in (B, E, B):
            path /= "d"
            eventually(lambda: (root / path.parent).is_dir(), True, PATIENCE)
            (root / path).mkdir()
            eventually(watches, 1 + len(path.parts), PATIENCE)
            (root / path / "f").write_text("new")
            while tool.stdout.readline() != f"CLOSE_WRITE,CLOSE {A / path}/f\\n":
                same(tool.poll(), None)
        tool.kill()
        """);
  }

  @Test
  void nodeHearsAndReadsTheNewContent() {
    python(
        """
        (A / "f").write_text("old")
        script = '''const fs = require("fs");
            fs.watch(".", (kind, name) => console.log(kind, name, fs.readFileSync(name, "utf8")));
            console.log("ready")'''
        node = subprocess.Popen(["node", "-e", script], cwd=A, stdout=subprocess.PIPE, text=True)
        same(node.stdout.readline(), "ready\\n")
        for root, name in ((B, "f"), (E, "f"), (B, "g")):
            (root / name).write_text(f"from {root}")
            while not node.stdout.readline().endswith(f" {name} from {root}\\n"):
                same(node.poll(), None)
        node.kill()
        """);
  }

  @Test
  void javasWatchServiceHears() throws IOException, InterruptedException {
    shell.ok("cd \"$A\"; echo old | tee changed deleted");
    Path directory = plain.path(name);
    try (WatchService service = directory.getFileSystem().newWatchService()) {
      directory.register(
          service,
          StandardWatchEventKinds.ENTRY_CREATE,
          StandardWatchEventKinds.ENTRY_MODIFY,
          StandardWatchEventKinds.ENTRY_DELETE);
      shell.ok("cd \"$E\"; echo more >> changed; rm deleted; mkdir created");
      Set<String> missing =
          new HashSet<>(
              Set.of("ENTRY_MODIFY changed", "ENTRY_DELETE deleted", "ENTRY_CREATE created"));
      while (!missing.isEmpty()) {
        WatchKey key =
            Objects.requireNonNull(service.poll(60, TimeUnit.SECONDS), missing::toString);
        key.pollEvents().forEach(event -> missing.remove(event.kind() + " " + event.context()));
        key.reset();
      }
    }
    assertThat(Files.readString(directory.resolve("changed"))).isEqualTo("old\nmore\n");
  }

  @Test
  void whatChangedDuringACutLinkOrOfflineWorkIsHeardAfterwards() {
    try (Program program = new Program(shell)) {
      program.run(
          """
          from watching import *
          shell_in(A)("for f in kept edited deleted moved both; do echo old > $f; done")
          describe(B)
          watchers = [Watcher(A), Watcher(B)]
          # B may report those files, as changes just before the watch.
          watchers[1].until_mark(shell_in(A))
          """);
      link.refuse();
      link.cut();
      program.run(
          """
          eventually(lambda: status(B)["connected"] or status(A)["connected"], False, PATIENCE)
          shell_in(B)("echo ours > both; echo ours > offline")
          watchers[1].hears("close_write offline")
          shell_in(E)("echo new > new; echo theirs | tee edited > both; rm deleted; mv moved there")
          """);
      link.heal();
      program.run(
          """
          theirs = ["create new", "modify edited", "delete deleted", "moved_to there", "modify both"]
          heard = watchers[0].hears(*theirs, "create offline")
          run("larder", "sync", B)
          copy, = [it.name for it in E.glob("both.conflict*")]
          again = watchers[1].hears(*theirs, f"create {copy}") + watchers[1].until_mark(shell_in(E))
          same((B / "both").read_text(), "theirs\\n")
          same([it for it in heard + again if "kept" in it] + [it for it in again if "offline" in it], [])
          """);
    }
  }

  @Test
  void aBurstIsHeardWholeAndChangesNothingAndNoOneSeesAFalseAnswer() {
    hearBurst(Sample.of(600, 2000));
  }

  @Test
  @Tag("long")
  void soIsOneOfTenThousandChanges() {
    hearBurst(10_000);
  }

  private void hearBurst(int changes) {
    python(
        "COUNT = %d\n".formatted(changes / 2)
            + """
        for i in range(COUNT):
            (E / f"old{i}").touch()
        run("larder", "sync", A)
        def observe():
            while not (L / "done").exists():
                i = random.randrange(COUNT)
                with open(A / f"new{i}") as file:
                    same((file.read(), os.fstat(file.fileno()).st_mode & 0o777), (str(i), 0o644))
                    same(os.readlink(f"/proc/self/fd/{file.fileno()}"), str(A / f"new{i}"))
                fails("ENOENT", os.stat, A / f"old{i}")
                time.sleep(0.001)
        with Watcher(A) as watcher, ThreadPoolExecutor() as pool:
            heard = pool.submit(watcher.hears, *(
                event for i in range(COUNT) for event in (f"close_write new{i}", f"delete old{i}")))
            os.umask(0o22)
            for i in range(COUNT):
                (E / f"new{i}").write_text(str(i))
            # One in a million of the files that reuse an inode gets its id too, and so has moved.
            for i in range(COUNT):
                (E / f"old{i}").unlink()
            def state():
                return {it.name: it.stat().st_ctime_ns for it in [E, *os.scandir(E)]}
            before = state()
            run("larder", "sync", A)
            observer = pool.submit(observe)
            try:
                heard.result()
            finally:
                (L / "done").touch()
            observer.result()
        same(state(), before)
        """);
  }

  @Test
  void aMountOnAFileOutlastsItsEvents() {
    python(
        """
        (A / "script").write_text("old")
        (A / "script").chmod(0o755)
        (L / "cover").write_text("cover")
        run("mount", "--bind", L / "cover", A / "script")
        try:
            with Watcher(A) as watcher:
                (B / "script").write_text("edited")
                watcher.until_mark(shell_in(B))
                same((A / "script").read_text(), "cover")
        finally:
            run("umount", A / "script")
        """);
  }

  @Test
  void aWatchOutlastsItsIdleLease() {
    // So few inotify watches that the server keeps none that is idle.
    String limited = "echo 8 > /proc/sys/user/max_inotify_watches; exec \"$@\"";
    Server thrifty =
        RIG.serve(
            "thrifty",
            Launch.DEFAULT
                .andJvm("-Dlarder.idleLeaseMillis=200")
                .andWrapper("unshare", "--map-root-user", "sh", "-c", limited, "sh"));
    Mount mount = RIG.mount("idle", thrifty);
    shell = shell.with("A", mount.dir()).with("E", thrifty.export());
    python(
        """
        (A / "d").mkdir()
        (A / "d/f").write_text("old")
        with Watcher(A / "d") as watcher:
            watcher.until_mark(shell_in(E / "d"))
            # Nothing uses the mount, so it asks only when the server gives the lease back.
            asked = status(A)["requests"]
            eventually(lambda: status(A)["requests"] > asked, True, PATIENCE)
            (E / "d/f").write_text("newer")
            watcher.hears("modify f")
        """);
    mount.kill();
    thrifty.kill();
  }

  @Test
  void withoutLeasesAWatchedDirectoryIsListedAgainAndAgain() {
    Server shared = RIG.serve("shared", Launch.with("--shared-storage"));
    Mount mount = RIG.mount("trusting", shared, "--validate", "1s");
    shell = shell.with("A", mount.dir()).with("E", shared.export());
    python(
        """
        (A / "old").touch()
        names(A)
        with Watcher(A) as watcher:
            (E / "old").unlink()
            (E / "new").write_text("new")
            watcher.hears("delete old", "create new")
        """);
    mount.kill();
    shared.kill();
  }

  @Test
  void eventsDoNotKeepAMountFromBeingUnmounted() {
    shell = shell.with("A", RIG.mount("leaving", server).path(name));
    python(
        """
        done = []
        def change():
            while not done:
                for i in range(100):
                    (E / str(i)).touch()
                time.sleep(0.05)
        with Watcher(A) as watcher, ThreadPoolExecutor() as pool:
            changing = pool.submit(change)
            try:
                watcher.hears("create 0")
                run("larder", "unmount", A)
            finally:
                done.append(True)
            changing.result()
        assert not A.exists()
        """);
  }

  @Test
  void aMountThatIsKilledAmidEventsEndsAndTheFlagTurnsThemOff() {
    Mount own = RIG.mount("c", server);
    try (Program program = new Program(shell.with("A", own.path(name)))) {
      program.run(
          """
          from watching import *
          watcher = Watcher(A)
          for i in range(2000):
              (E / str(i)).write_text("new")
          watcher.hears("create 0")
          """);
      own.kill();
      assertThat(own.isAlive()).isFalse();
      shell.with("POINT", own.dir()).ok("umount -l \"$POINT\"");
      own.start(Launch.with("--no-events"));
      program.run(
          """
          quiet, witness = Watcher(A), Watcher(B)
          names(A)
          witness.until_mark(shell_in(E))
          run("larder", "sync", A)
          same(quiet.read(0), [])
          """);
    }
    own.unmount();
  }
}
