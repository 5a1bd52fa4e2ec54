package dev.larder.it.compat;

import static dev.larder.it.compat.Snippets.PATIENCE;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.bench.Shapes;
import dev.larder.it.harness.Job;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import java.io.IOException;
import java.util.EnumMap;
import java.util.Map;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.AfterParameterizedClassInvocation;
import org.junit.jupiter.params.BeforeParameterizedClassInvocation;
import org.junit.jupiter.params.Parameter;
import org.junit.jupiter.params.ParameterizedClass;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.EnumSource;

/**
 * A released mount and today's mount share one server, of each of the two builds in turn. Every
 * trial is made with each mount as A, and the other as B.
 */
@ExtendWith(Release.class)
@ParameterizedClass(name = "release: {0}, server: {1}")
@CsvSource({"FIRST, FIRST", "FIRST, TODAY", "SECOND, SECOND", "SECOND, TODAY"})
class MixedVersionsIT {
  enum Side {
    RELEASED,
    TODAY
  }

  @RegisterExtension static final Rig RIG = new Rig();

  private static final AtomicInteger DIRECTORIES = new AtomicInteger();
  private static final Map<Side, Mount> MOUNTS = new EnumMap<>(Side.class);
  private static Server server;
  private static Relay link;

  @Parameter(0)
  Build release;

  @Parameter(1)
  Build serverBuild;

  @BeforeParameterizedClassInvocation
  static void start(Build release, Build serverBuild) {
    server = RIG.serve(serverBuild + "-server-for-" + release, serverBuild.launch());
    link = RIG.relay(server.port());
    for (Side side : Side.values()) {
      Build build = side == Side.TODAY ? Build.TODAY : release;
      String name = build + "-mount-on-" + server.name();
      MOUNTS.put(side, RIG.mount(name, link.address(), server.keyFile(), build.launch()));
    }
  }

  @AfterParameterizedClassInvocation
  static void stop() {
    MOUNTS.values().forEach(Mount::kill);
    server.kill();
  }

  @ParameterizedTest
  @EnumSource
  void namesAndAttributes(Side a) {
    snippets(a)
        .run(
            """
            def change(root):
                (root / "d/sub").mkdir(parents=True)
                (root / "d/f").write_bytes(b"content")
                (root / os.fsdecode(b"caf\\xe9")).write_bytes(b"a name that is not UTF-8")
                (root / "scrap").write_bytes(b"scrap")
                os.link(root / "d/f", root / "hard")
                os.symlink("d/f", root / "soft")
                os.mkfifo(root / "fifo")
                os.chmod(root / "hard", 0o640)
                os.chown(root / "hard", 12, 34)
                os.setxattr(root / "hard", "user.kept", b"1")
                os.setxattr(root / "hard", "user.gone", b"2")
                os.removexattr(root / "hard", "user.gone")
                os.truncate(root / "hard", 4)
                os.rename(root / "d", root / "e")
                os.rmdir(root / "e/sub")
                os.unlink(root / "scrap")
                fails("ENOTEMPTY", os.rmdir, root / "e")
                fails("EEXIST", os.mkdir, root / "e")

            model = L / E.name
            model.mkdir()
            same(names(B), [])
            change(model)
            change(A)
            for root in (A, B, E):
                same_tree(root, model)
            os.utime(A / "hard", ns=(1, 1234567890123456789))
            same((B / "e/f").stat().st_mtime_ns, 1234567890123456789)
            same(os.statvfs(A).f_blocks, os.statvfs(E).f_blocks)
            """);
  }

  @ParameterizedTest
  @EnumSource
  void cachedFilesFollowChangesAndOpenOnesKeepTheirVersion(Side a) {
    snippets(a)
        .run(
            """
            (B / "f").write_bytes(b"first")
            reader = os.open(A / "f", O_RDONLY)
            (B / "f").write_bytes(b"second")
            same(((A / "f").read_bytes(), contents(reader)), (b"second", b"first"))
            (B / "new").write_bytes(b"third")
            os.rename(B / "new", B / "f")
            everywhere("f", b"third")
            (E / "f").write_bytes(b"direct")
            eventually((A / "f").read_bytes, b"direct")
            os.unlink(B / "f")
            same(names(A), [])
            """);
  }

  @ParameterizedTest
  @EnumSource
  void aDelegatedDirectoryIsRecalled(Side a) {
    snippets(a)
        .run(
            """
            (A / "d").mkdir()
            (A / "d/closed").write_bytes(b"closed")
            held = {f"open{n}": os.open(A / f"d/open{n}", O_WRONLY | O_CREAT | O_EXCL) for n in range(20)}
            for name, fd in held.items():
                os.write(fd, name.encode())
            # Only in a delegated directory can a file exist that the server has not heard of.
            same(names(E / "d"), ["closed"])
            fails("EEXIST", os.open, B / "d/open0", O_WRONLY | O_CREAT | O_EXCL)
            same(names(B / "d"), sorted(["closed", *held]))
            for name, fd in held.items():
                os.close(fd)
                everywhere(f"d/{name}", name.encode())
            same(conflicts(A / "d/open0"), [])
            """);
  }

  @ParameterizedTest
  @EnumSource
  void locksExclude(Side a) {
    snippets(a)
        .run(
            """
            (A / "f").write_bytes(b"old")
            holder, rival = os.open(B / "f", O_RDWR), os.open(A / "f", O_RDWR)
            fcntl.lockf(holder, fcntl.LOCK_EX, 1, 1)
            fails("EAGAIN", fcntl.lockf, rival, fcntl.LOCK_SH | fcntl.LOCK_NB, 2, 0)
            fcntl.lockf(rival, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, 2)
            query = struct.pack("hhqqi4x", fcntl.F_WRLCK, 0, 0, 0, 0)
            found = struct.unpack("hhqqi4x", fcntl.fcntl(rival, fcntl.F_GETLK, query))
            same(found[:4], (fcntl.F_WRLCK, 0, 1, 1))
            for fd in (holder, rival):
                fcntl.lockf(fd, fcntl.LOCK_UN)

            fcntl.flock(holder, fcntl.LOCK_EX)
            fails("EAGAIN", fcntl.flock, rival, fcntl.LOCK_SH | fcntl.LOCK_NB)
            os.write(holder, b"new")
            with ThreadPoolExecutor() as pool:
                waiter = pool.submit(fcntl.flock, rival, fcntl.LOCK_EX)
                time.sleep(0.2)
                same(waiter.done(), False)
                fcntl.flock(holder, fcntl.LOCK_UN)
                waiter.result()
            same(contents(rival), b"new")
            fails("EAGAIN", fcntl.flock, holder, fcntl.LOCK_EX | fcntl.LOCK_NB)
            os.close(rival)
            fcntl.flock(holder, fcntl.LOCK_EX)
            """);
  }

  @ParameterizedTest
  @EnumSource
  void theLastCloseWinsAndAppendsMerge(Side a) {
    snippets(a)
        .run(
            """
            base = noise(400 * KIB)
            (A / "f").write_bytes(base)
            last, first = os.open(A / "f", O_RDWR), os.open(B / "f", O_RDWR)
            os.pwrite(last, b"AAAA", 0)
            os.pwrite(first, b"BBBB", len(base) - 4)
            os.close(first)
            os.close(last)
            everywhere("f", b"AAAA" + base[4:])
            [kept] = conflicts(A / "f")
            same(restore(A / "f", kept), base[:-4] + b"BBBB")

            (A / "log").write_bytes(b"start ")
            held = os.open(A / "log", O_WRONLY | O_APPEND)
            os.write(held, b"a")
            with open(B / "log", "ab") as other:
                other.write(b"b")
            os.close(held)
            everywhere("log", b"start ba")
            """);
  }

  @Test
  void largeFiles() {
    editALargeFile(unlikeTheServer());
  }

  @Test
  @Tag("long")
  void largeFilesOfTheServersOwnBuild() {
    editALargeFile(likeTheServer());
  }

  private void editALargeFile(Side a) {
    snippets(a)
        .run(
            """
            data = noise(12 * MIB) + b"text that is sent compressed\\n" * 200_000
            (A / "f").write_bytes(data)
            reader = os.open(B / "f", O_RDONLY)
            with open(A / "f", "r+b") as file:
                file.seek(9 * MIB)
                file.write(b"patch")
                file.seek(24 * MIB)
                file.write(b"after a hole")
            same(contents(reader), data)
            os.close(reader)
            data = (data[: 9 * MIB] + b"patch" + data[9 * MIB + 5 :]).ljust(24 * MIB, b"\\0") + b"after a hole"
            everywhere("f", data)
            # After a direct edit, the server finds the changed blocks by their hashes.
            with open(E / "f", "r+b") as file:
                file.write(b"direct")
            eventually(lambda: (A / "f").read_bytes() == b"direct" + data[6:], True)
            """);
  }

  @Test
  void locksAndOpenFilesOutliveACutLinkAndAServerRestart() {
    cutAndRestart(unlikeTheServer());
  }

  @Test
  @Tag("long")
  void locksAndOpenFilesOfTheServersOwnBuild() {
    cutAndRestart(likeTheServer());
  }

  private void cutAndRestart(Side a) {
    Job program =
        snippets(a)
            .start(
                """
                (A / "locked").write_bytes(b"old")
                locked = os.open(A / "locked", O_RDWR)
                fcntl.flock(locked, fcntl.LOCK_EX)
                os.write(locked, b"new")
                staged = os.open(A / "staged", O_WRONLY | O_CREAT)
                rival = os.open(B / "locked", O_RDWR)
                for seed, fault in enumerate(("cut", "restart")):
                    os.write(staged, noise(3 * MIB, seed))
                    pause(fault)
                    (A / fault).mkdir()
                    fails("EAGAIN", fcntl.flock, rival, fcntl.LOCK_EX | fcntl.LOCK_NB)
                os.close(staged)
                os.close(locked)
                fcntl.flock(rival, fcntl.LOCK_EX)
                same(contents(rival), b"new")
                everywhere("staged", noise(3 * MIB, 0) + noise(3 * MIB, 1))
                """);
    program.awaitLine("cut", PATIENCE);
    link.cut();
    program.send("");
    program.awaitLine("restart", PATIENCE);
    server.kill();
    server.start();
    program.send("");
    program.await(PATIENCE).ok();
  }

  @Test
  void aWalkIsFetchedAhead() throws IOException {
    Shapes.fiveToADirectory(server.export().resolve("walked"), 8);
    Mount mount = MOUNTS.get(Side.TODAY);
    long before = mount.status().requests();
    RIG.shell()
        .exec(
            "diff",
            "-r",
            mount.path("walked").toString(),
            server.export().resolve("walked").toString())
        .ok();
    // The first release takes a request for each of the 73 directories, but not for the 320 files.
    assertThat(mount.status().requests() - before)
        .isLessThan(serverBuild == Build.FIRST ? 140 : 40);
  }

  /** In a new directory. */
  @Test
  void todaysMountTellsItsWatchers() {
    snippets(Side.TODAY).run("from watching import *\nhears_each_change(A, shell_in(B), True)");
  }

  /** The first release's server ends the directory's lease amid its events, in 1 round of 20. */
  @Test
  @Tag("long")
  void aWatchedDirectoryThatIsRemovedFirstTellsOfItsFiles() {
    snippets(Side.TODAY)
        .run(
            """
            from watching import *
            for n in range(100):
                here, there = A / str(n), B / str(n)
                (there / "sub").mkdir(parents=True)
                (there / "sub/k").write_text("k")
                (there / "sub/h").write_text("h")
                with Watcher(here) as watcher:
                    watcher.add("sub")
                    watcher.until_mark(shell_in(there))
                    (here / "sub/h").read_text()
                    (there / "sub/k").unlink()
                    time.sleep(n % 8 / 1000)
                    (there / "sub/h").unlink()
                    (there / "sub").rmdir()
                    watcher.hears("delete sub/k", "delete sub/h", "delete_self sub")
            """);
  }

  private Side likeTheServer() {
    return serverBuild == Build.TODAY ? Side.TODAY : Side.RELEASED;
  }

  private Side unlikeTheServer() {
    return serverBuild == Build.TODAY ? Side.RELEASED : Side.TODAY;
  }

  private static Snippets snippets(Side a) {
    Mount first = MOUNTS.get(a);
    Mount second = MOUNTS.get(a == Side.TODAY ? Side.RELEASED : Side.TODAY);
    String name = "test" + DIRECTORIES.incrementAndGet();
    RIG.shell().exec("mkdir", first.path(name).toString()).ok();
    return new Snippets(RIG, first.path(name), second.path(name), server.export().resolve(name));
  }
}
