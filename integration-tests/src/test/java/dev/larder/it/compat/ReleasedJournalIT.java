package dev.larder.it.compat;

import static dev.larder.it.faults.Site.soon;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Tripwire;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Today's code finishes what the second release left in a journal and in a ledger. */
@ExtendWith(Release.class)
class ReleasedJournalIT {
  /** Every kind of change, and neighbours that are merged before they are sent. */
  private static final String WORK =
      """
      def prepare(top):
          top.mkdir()
          for name in "log", "saved", "moved", "gone", "patched", "linked":
              (top / name).write_bytes(name.encode())
      def append(path, data):
          with open(path, "ab") as file:
              file.write(data)
      def work(top):
          (top / "first").mkdir()
          (top / "large").write_bytes(noise(300 * KIB))
          for n in range(6):
              (top / "new").write_bytes(noise(100, n))
              os.chmod(top / "new", 0o640)
              os.rename(top / "new", top / f"first/{n}")
              append(top / "log", b" %d" % n)
              append(top / "log", b"!")
              (top / "scrap").write_bytes(b"scrap")
              os.unlink(top / "scrap")
              os.rename(top / "saved", top / "saved~")
              (top / "saved").write_bytes(noise(100, n))
              os.unlink(top / "saved~")
          os.link(top / "moved", top / "first/moved")
          os.unlink(top / "moved")
          os.link(top / "linked", top / "first/linked")
          os.symlink("log", top / "soft")
          os.unlink(top / "gone")
          with open(top / "patched", "r+b") as file:
              file.write(b"P")
          (top / "last").mkdir()
      """;

  @RegisterExtension final Rig rig = new Rig();

  private Server server;
  private Relay link;
  private Mount mount;
  private Snippets python;

  @Test
  void offlineWorkShowsAndArrives() {
    workOfflineAndUpgrade(Build.TODAY);
  }

  @Test
  @Tag("long")
  void offlineWorkArrivesOnTheReleasesServerToo() {
    workOfflineAndUpgrade(Build.SECOND);
  }

  private void workOfflineAndUpgrade(Build nextServer) {
    start(Build.SECOND.launch(), "--when-offline", "write");
    run(
        """
        for root in A, L:
            prepare(root / "t")
        (A / "contested").write_bytes(b"base")
        os.fsync(os.open(A, O_RDONLY))
        describe(A)
        """);
    link.refuse();
    run(
        """
        eventually(lambda: outcome(os.mkfifo, A / "fifo"), "EHOSTDOWN", 30)
        for root in A, L:
            work(root / "t")
            os.setxattr(root / "t/large", "user.note", b"offline")
        (A / "contested").write_bytes(b"ours")
        (E / "contested").write_bytes(b"theirs")
        """);
    mount.kill();

    mount.start(mount.launch().andLauncher(Build.TODAY.launcher()).andFlags("--offline"));
    run("same_tree(A / 't', L / 't'); (A / 'later').write_bytes(b'by today')");
    server.terminate();
    server.start(server.launch().andLauncher(nextServer.launcher()));
    finish();
    run(
        """
        everywhere("later", b"by today")
        same(sorted(path.read_bytes() for path in E.glob("contested*")), [b"ours", b"theirs"])
        """);
  }

  @Test
  void aHalfAppliedBatchIsFinishedOnce() throws IOException {
    killInABatch(Build.TODAY, Build.TODAY, 60);
  }

  @Test
  @Tag("long")
  void aHalfAppliedBatchIsFinishedOnceIfOnlyTheMountIsUpgraded() throws IOException {
    killInABatch(Build.TODAY, Build.SECOND, 45);
  }

  @Test
  @Tag("long")
  void aHalfAppliedBatchIsFinishedOnceIfOnlyTheServerIsUpgraded() throws IOException {
    killInABatch(Build.SECOND, Build.TODAY, 75);
  }

  private void killInABatch(Build nextMount, Build nextServer, int percent) throws IOException {
    Tripwire tripwire = new Tripwire(rig);
    start(tripwire.around(Build.SECOND.launch()), "--write-back");
    run("prepare(L / 't'); work(L / 't')");
    logWhileHeld("rehearsal", "work");
    tripwire.arm(Integer.MAX_VALUE, Tripwire.KILL, 1);
    link.heal();
    run("os.fsync(os.open(A, O_RDONLY))");
    int calls = tripwire.disarm().size();

    logWhileHeld("t", "work");
    tripwire.arm(calls * percent / 100, Tripwire.KILL, 1);
    link.heal();
    server.awaitExit();
    tripwire.disarm();
    mount.kill();
    assertThat(server.export().resolve("t/first/0")).as("an early change").exists();
    assertThat(server.export().resolve("t/last")).as("the last change").doesNotExist();

    server.start(server.launch().andLauncher(nextServer.launcher()));
    mount.start(mount.launch().andLauncher(nextMount.launcher()));
    finish();
    run("same(run('larder', 'recover', A, '--json').strip(), '[]')");
  }

  /**
   * A server resumes a batch at an index, so a batch that a release has sent must be rebuilt change
   * for change.
   */
  @Test
  void batchesAreRebuiltAsTheReleaseBuiltThem() throws Exception {
    start(Build.SECOND.launch(), "--write-back");
    logWhileHeld(
        "t",
        """
        def both(top):
            work(top)
            chance = random.Random(1)
            calls = [
                lambda f: f.write_bytes(noise(chance.choice([0, 10, 200 * KIB]))),
                lambda f: append(f, noise(chance.choice([10, 10, 200 * KIB]))),
                lambda f: os.truncate(f, chance.choice([0, 5, 300 * KIB])),
                lambda f: os.chmod(f, 0o600),
                lambda f: os.utime(f, (1, 2)),
                lambda f: os.rename(f, top / chance.choice("xy")),
                lambda f: (os.link(f, top / chance.choice("xy")), os.unlink(f)),
                os.unlink,
            ]
            for _ in range(200):
                outcome(chance.choice(calls), top / chance.choice("xxy"))
        both""");
    mount.kill();

    try (BatchPlans released = new BatchPlans(Build.SECOND, mount.cacheDir());
        BatchPlans today = new BatchPlans(Build.TODAY, mount.cacheDir())) {
      int entries = released.entries();
      assertThat(today.entries()).isEqualTo(entries).isGreaterThan(150);
      assertThat(released.of(range(0, entries))).hasSizeLessThan(entries * 3 / 4);
      assertSamePlan(released, today, range(0, entries));
      for (int first = 0; first < entries; first++) {
        for (int end = first + 1; end <= Math.min(entries, first + 8); end++) {
          assertSamePlan(released, today, range(first, end));
        }
        // Refused entries are left out of a batch, so others can become neighbours.
        for (int second = first + 2; second < Math.min(entries, first + 30); second++) {
          assertSamePlan(released, today, List.of(first, second));
        }
      }
    }
  }

  private static void assertSamePlan(BatchPlans released, BatchPlans today, List<Integer> batch)
      throws ReflectiveOperationException {
    assertThat(today.of(batch)).as("the plan of entries %s", batch).isEqualTo(released.of(batch));
  }

  private static List<Integer> range(int first, int end) {
    return IntStream.range(first, end).boxed().toList();
  }

  private void start(Launch serverLaunch, String... mountFlags) {
    // Long enough to do the work without a word from the server.
    server = rig.serve("server", serverLaunch.andLease(Duration.ofSeconds(30)));
    link = rig.relay(server.port());
    Launch launch = Build.SECOND.launch().andFlags(mountFlags);
    mount = rig.mount("a", link.address(), server.keyFile(), launch);
    python = new Snippets(rig, mount.dir(), mount.dir(), server.export());
  }

  /** Calls the function that the snippet ends with on a new directory, while nothing is sent. */
  private void logWhileHeld(String directory, String function) {
    String top = "(A / '" + directory + "')";
    run("prepare" + top + "; os.fsync(os.open(A, O_RDONLY)); describe" + top);
    link.holdRequests();
    run(function + top);
  }

  private void finish() {
    link.heal();
    soon().until(() -> mount.status().connected());
    run(
        """
        run("larder", "sync", A)
        for root in A, E:
            same_tree(root / "t", L / "t")
        """);
  }

  private void run(String snippet) {
    python.run(WORK + snippet);
  }
}
