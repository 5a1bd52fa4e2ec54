package dev.larder.it.writeback;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Program;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import java.time.Duration;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Changes complete on the mount, and no one else can tell. */
class PendingIT {
  /** Every kind of change, in a directory that the mount has. */
  static final String WORK =
      """
      def work(root):
          (root / "d/sub").mkdir(parents=True)
          (root / "d/sub/small").write_bytes(b"small")
          (root / "d/large").write_bytes(noise(3 * MIB))
          with open(root / "d/sparse", "wb") as file:
              file.truncate(64 * MIB)
              file.seek(5 * MIB)
              file.write(b"island")
          for line in (b"one\\n", b"two\\n"):
              with open(root / "log", "ab") as file:
                  file.write(line)
          (root / "new").write_bytes(b"saved")
          (root / "new").rename(root / "old")
          (root / "link").symlink_to("d/sub")
          os.link(root / "d/sub/small", root / "second")
          (root / "d/sub").rename(root / "moved")
          (root / "moved/small").chmod(0o600)
          os.utime(root / "old", (5, 5))
          (root / "gone").unlink()
          (root / "empty").rmdir()
      def prepare(root):
          root.mkdir()
          (root / "empty").mkdir()
          for name in ("old", "gone", "log"):
              (root / name).write_bytes(b"before\\n")
      def sync(root=A):
          fd = os.open(root, O_RDONLY)
          os.fsync(fd)
          os.close(fd)
      prepare(L / name)
      work(L / name)
      prepare(A / name)
      sync(A / name)
      """;

  @RegisterExtension static final Rig RIG = new Rig();

  private static Site site;

  private final Program program = site.program();

  @BeforeAll
  static void start() {
    Launch server = Launch.DEFAULT.andLease(Duration.ofSeconds(20));
    site = Site.of(RIG, RIG.serve("server", server), Launch.with("--write-back"));
  }

  @AfterEach
  void end() {
    site.link().heal();
    site.link().roundTrip(Duration.ZERO);
    program.close();
  }

  @Test
  void everyKindOfChangeCompletesWithoutTheServerAndNoMountIsStale() {
    program.run("name = 'silent'\n" + WORK + "describe(A / name)");
    site.link().silence();
    program.run(
        """
        work(A / name)
        same_tree(A / name, L / name)
        same(names(E / name), ["empty", "gone", "log", "old"])
        def identities():
            infos = {path: path.lstat() for path in (A / name).rglob("*")}
            return {path: (info.st_ino, info.st_ctime_ns, stat.S_ISDIR(info.st_mode) or info.st_mtime_ns)
                    for path, info in infos.items()}
        seen = identities()
        other = fork(same_tree, B / name, L / name)
        time.sleep(0.3)
        assert running(other)
        """);
    site.link().heal();
    program.run(
        """
        join(other)
        same_tree(E / name, L / name)
        same_tree(A / name, E / name, times=True)
        same(identities(), seen)
        """);
  }

  @Test
  void aDirectoryThatAnotherMountHasCachedCanBeTaken() {
    program.run(
        "name = 'cached'\n"
            + WORK
            + """
            describe(B / name)
            old = os.open(B / name / "log", O_RDONLY)
            (A / name / "empty").chmod(0o755)
            (A / name / "old").write_bytes(b"takes the directory")
            """);
    site.link().silence();
    program.run("work(A / name)");
    site.link().heal();
    program.run("same_tree(B / name, L / name); same(contents(old), b'before\\n')");
  }

  @Test
  void fsyncWaitsForTheFileAndAllBeforeIt() {
    program.run("name = 'synced'\n" + WORK);
    site.link().silence();
    program.run("work(A / name); fd = os.open(A / name / 'moved/small', O_RDONLY)");
    program.begin("os.fsync(fd); same_tree(E / name, L / name)");
    site.link().heal();
    assertThat(program.end()).isEqualTo("ok");
  }

  @Test
  void aKilledMountsChangesArriveOnceFromTheNextMount() {
    program.run("name = 'killed'\n" + WORK);
    site.link().silence();
    program.run("work(A / name)");
    site.a().kill();
    site.link().cut();
    site.link().heal();
    // Also a mount without the flag sends what it finds.
    site.a().start(Launch.DEFAULT);
    program.run("same_tree(E / name, L / name); same_tree(A / name, L / name)");
    site.a().unmount();
    site.a().start(Launch.with("--write-back"));
    program.run("same_tree(A / name, L / name)");
  }

  @Test
  void aRestartedServerShowsNoOneTheOldState() {
    program.run("name = 'restarted'\n" + WORK);
    site.link().silence();
    program.run("work(A / name)");
    site.server().kill();
    site.server().start();
    // Until then it would read its cache, as any mount does offline.
    Site.soon().until(() -> site.b().status().connected());
    program.begin("same_tree(B / name, L / name)");
    site.link().cut();
    site.link().heal();
    assertThat(program.end()).isEqualTo("ok");
  }

  @Test
  void aLockThatNoOneElseWantsIsFreeToTakeAgainAndGoesBackWhenAsked() {
    program.run(
        """
        (A / "locks").mkdir()
        def cycle(lock, fd, text):
            lock(fd, fcntl.LOCK_EX)
            os.pwrite(fd, text, 0)
            lock(fd, fcntl.LOCK_UN)
        for lock in (fcntl.flock, fcntl.lockf):
            path = A / "locks" / lock.__name__ / "f"
            path.parent.mkdir()
            fd = os.open(path, O_RDWR | O_CREAT)
            with cost(A) as spent:
                for _ in range(100):
                    lock(fd, fcntl.LOCK_SH)
                    lock(fd, fcntl.LOCK_UN)
            assert spent["requests"] < 20, spent
            cycle(lock, fd, b"first")
            # Another process of the mount, another mount, and a direct user after a moment.
            join(fork(lambda: lock(os.open(path, O_RDWR), fcntl.LOCK_EX | fcntl.LOCK_NB)))
            cycle(lock, fd, b"again")
            other = os.open(B / path.relative_to(A), O_RDWR)
            lock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
            same(contents(other), b"again")
            fails("EAGAIN", lock, fd, fcntl.LOCK_SH | fcntl.LOCK_NB)
            lock(other, fcntl.LOCK_UN)
            cycle(lock, fd, b"third")
            direct = os.open(E / path.relative_to(A), O_RDWR)
            lock(direct, fcntl.LOCK_EX)
            same(contents(direct), b"third")
        """);
  }

  @Test
  void aTreeThatWasNeverSeenGoesInFewRequests() {
    program.run(
        """
        for number in range(300):
            directory = L / "tree" / str(number % 6) / str(number % 30) / str(number)
            directory.mkdir(parents=True)
            for file in "abcde":
                (directory / file).write_bytes(b"x")
        (L / "tree").rename(E / "tree")
        time.sleep(0.1)
        eventually((A / "tree").exists, True)
        with cost(A) as spent:
            run("rm", "-rf", A / "tree")
            run("larder", "sync", A)
        assert not (E / "tree").exists()
        assert spent["requests"] < 150, spent
        """);
  }
}
