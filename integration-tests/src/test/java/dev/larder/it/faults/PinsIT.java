package dev.larder.it.faults;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import java.nio.file.Path;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** What is pinned is there offline, whatever else the mount has been through. */
class PinsIT {
  @RegisterExtension static final Rig RIG = new Rig();

  private static final String HELPERS =
      """
      import subprocess
      def write(path, content=b"text"):
          path.parent.mkdir(parents=True, exist_ok=True)
          path.write_bytes(content)
      def git(directory, *arguments):
          command = ["git", "-c", "user.name=a", "-c", "user.email=a@b", "-c", "protocol.file.allow=always"]
          return subprocess.run(command + ["-C", directory, *arguments], check=True,
              capture_output=True, env={**os.environ, "GIT_CONFIG_GLOBAL": "/dev/null"}).stdout
      def pins():
          return json.loads(run("larder", "pins", A, "--json"))
      """;

  private static Server server;
  private final Relay link = RIG.relay(server.port());

  @BeforeAll
  static void serve() {
    server = RIG.serve("server");
  }

  private Mount mount(String name, Path cache, Launch launch) {
    return RIG.mount(name, link.address(), server.keyFile(), cache, launch);
  }

  private Mount mount(String name, Launch launch) {
    return mount(name, RIG.scratch().resolve(name + "-cache"), launch);
  }

  private Program program(Mount mount) {
    Program program = new Site(RIG, server, link, mount, mount).program();
    program.run(HELPERS);
    return program;
  }

  private void restartOffline(Mount mount) {
    link.refuse();
    mount.start(mount.launch().andFlags("--offline"));
  }

  @Test
  void aWalkOfMoreNamesThanTheMountRemembersOrSavesCostsNoPinnedOne() {
    Launch forgetful = Launch.with("--cache-size", "4M").andJvm("-Dlarder.cachedNames=150");
    Mount mount = mount("walked", forgetful);
    Program program = program(mount);
    program.run(
        """
        for n in range(200):
            write(E / f"walk/a/b/pinned/{n // 4}/{n}", b"%d" % n)
        (E / "walk/a/b/pinned/link").symlink_to("0/0")
        for n in range(4000):
            write(E / f"walk/{n // 50}/{n}", b"")
        run("larder", "pin", A / "walk/a/b/pinned")
        same(sum(len(files) for _, _, files in os.walk(A / "walk")), 4201)
        def check():
            same_tree(A / "walk/a/b/pinned", E / "walk/a/b/pinned")
        """);
    link.refuse();
    program.run("eventually(lambda: status(A)['connected'], False, 30); check()");
    mount.unmount();
    restartOffline(mount);
    program.run("check()");
    mount.unmount();
  }

  @Test
  void aPowerLossRightAfterAPinOrSoonAfterAChangeKeepsTheFiles() {
    LoopDisk disk = new LoopDisk(RIG, "disk");
    Mount mount = mount("powerless", disk.dir().resolve("cache"), Launch.DEFAULT);
    Program program = program(mount);
    program.run(
        """
        for n in range(100):
            write(E / f"power/many/{n}", noise(1000, n))
        write(E / "power/few/open", noise(MIB))
        (E / "power/few/link").symlink_to("open")
        time.sleep(0.1)
        held = os.open(A / "power/few/open", O_RDONLY)
        run("larder", "pin", A / "power/many", A / "power/few")
        """);
    mount.kill();
    disk.losePower();
    restartOffline(mount);
    program.run(
        """
        def check():
            for part in ("many", "few"):
                same_tree(A / "power" / part, E / "power" / part)
        check()
        """);
    link.heal();
    program.run(
        """
        write(E / "power/new", noise(300 * KIB))
        time.sleep(0.1)
        (E / "power/new").rename(E / "power/few/arrived-later")
        eventually(lambda: b"arrived-later" in (L / "../disk/cache/names").read_bytes(), True, 30)
        eventually(lambda: status(A)["cache"]["files"], 102, 30)
        # A command on the pins takes its turn after the refresh that is under way.
        subprocess.run(["larder", "unpin", A / "power/none"], capture_output=True)
        """);
    mount.kill();
    disk.losePower();
    link.refuse();
    mount.start();
    program.run("check()");
    mount.unmount();
  }

  @Test
  void aTreeThatOutgrowsTheCacheSaysSoAndKeepsItsOlderFilesCurrent() {
    Mount mount = mount("small", Launch.with("--cache-size", "8M"));
    Program program = program(mount);
    program.run(
        """
        for n in range(10):
            write(E / f"grown/src/{n}", noise(200 * KIB, n))
        run("larder", "pin", A / "grown")
        same(status(A)["pins"], {"missing_files": 0, "missing_bytes": 0, "reason": None})
        for n in range(100):
            write(E / f"grown/build/{n}", noise(100 * KIB, n))
        eventually(lambda: status(A)["pins"]["missing_files"] > 40, True, 30)
        text = run("larder", "status", A)
        assert "NOT ALL KEPT" in text and "outgrown the cache" in text, text

        # One is saved as an editor does it. Both are larger than any of the newer files.
        write(E / "grown/src/saved", noise(600 * KIB, 77))
        (E / "grown/src/saved").rename(E / "grown/src/0")
        write(E / "grown/src/1", noise(700 * KIB, 78))
        def uncached_sources():
            evicted = run("larder", "evict", A / "grown/src")
            [pin] = pins()
            lacking = pin["files"] - pin["cached_files"] - status(A)["pins"]["missing_files"]
            return "10 pinned files" not in evicted or lacking > 0
        eventually(lambda: [(A / f"grown/src/{n}").stat().st_size // KIB for n in (0, 1)], [600, 700], 30)
        eventually(uncached_sources, False, 30)
        """);
    mount.unmount();
    restartOffline(mount);
    program.run(
        """
        same_tree(A / "grown/src", E / "grown/src")
        assert status(A)["pins"]["missing_bytes"] > 4 * MIB
        """);
    link.heal();
    program.run(
        """
        eventually(lambda: status(A)["connected"], True, 30)
        refused = subprocess.run(["larder", "pin", A / "grown", "--exclude", "[a"], capture_output=True, text=True)
        assert refused.returncode and "a [ has no ]" in refused.stderr, refused
        run("larder", "pin", A / "grown", "--exclude", "/build/", "--exclude", "[89]")
        same([(pin["files"], pin["cached_files"], pin["exclude"]) for pin in pins()], [(8, 8, ["/build/", "[89]"])])
        same(status(A)["pins"]["reason"], None)
        """);
    mount.unmount();
  }

  @Test
  void gitignoreKeepsWhatGitSeesAndFollowsChangesToItsRules() {
    Mount mount = mount("git", Launch.with("--when-offline", "write"));
    Program program = program(mount);
    program.run(
        """
        R = E / "repo"
        for name in ("main.c", "main.o", "keep.o", "local.tmp", "build/out", "build/tracked", "later.log",
                     "lib/gen/x", "lib/a.o", "lib/b.c", "lib/forced.o", "vendor/own.o", "vendor/own.c"):
            write(R / name)
        write(R / ".gitignore", b"*.o\\n!keep.o\\nbuild/\\n/vendor/\\nHEAD\\n!/vendor/\\n")
        write(R / "lib/.gitignore", b"gen\\n!a.o\\n")
        write(R / "vendor/.gitignore", b"*.c\\n")
        for top in (R, R / "vendor"):
            git(top, "init", "-q", "--template=")
        write(R / ".git/info/exclude", b"*.tmp\\n")
        git(R, "add", "-f", "main.c", "build/tracked")
        git(R, "commit", "-qm", "first")
        run("larder", "pin", "--gitignore", A / "repo")
        def expected():
            seen = set()
            for top in (R, R / "vendor"):
                listed = git(top, "ls-files", "-co", "--exclude-standard").decode().split()
                seen |= {top / name for name in listed} | set((top / ".git").rglob("*"))
            return {path for path in seen if path.is_file()}
        def check_count():
            eventually(lambda: [(pin["files"], pin["cached_files"]) for pin in pins()], [(len(expected()),) * 2], 30)
        check_count()
        """);
    mount.remount();
    program.run(
        """
        write(R / "lib/.gitignore", b"!a.o\\nb.c\\n")
        write(R / ".git/info/exclude", b"*.log\\n")
        git(R, "add", "-f", "lib/forced.o")
        check_count()
        eventually(lambda: f"kept {len(expected())} pinned files" in run("larder", "evict", A / "repo"), True, 30)
        """);
    link.refuse();
    program.run(
        """
        eventually(lambda: status(A)["connected"], False, 30)
        everything = {path for path in R.rglob("*") if path.is_file()}
        readable = {path for path in everything if outcome((A / path.relative_to(E)).read_bytes) == "ok"}
        same(sorted(readable), sorted(expected()))
        same(sorted(str(path.relative_to(R)) for path in everything - readable),
             ["build/out", "later.log", "lib/b.c", "main.o", "vendor/own.c"])
        same(git(A / "repo", "--no-optional-locks", "status", "-s"), git(R, "status", "-s"))
        """);
    mount.unmount();
  }
}
