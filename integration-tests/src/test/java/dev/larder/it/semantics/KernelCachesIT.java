package dev.larder.it.semantics;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Topology;
import java.time.Duration;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * The kernel keeps absent names, listings and symlinks' targets. The lease is so long that no
 * timeout runs out, however slow the machine is, and none hides a drop that is missing.
 */
class KernelCachesIT extends MountedSuite {
  private static final String TOOLS =
      KernelInodeTests.TOOLS
          + """
          def reads():
              # Each of the kernel's requests is one read by such a thread.
              counts = {}
              for thread in Path(f"/proc/{os.environ['MOUNT']}/task").iterdir():
                  with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                      if (thread / "comm").read_text() == "larder-fuse\\n":
                          counts[thread] = int((thread / "io").read_text().split("syscr:")[1].split()[0])
              return counts
          def requests(work):
              closes_done(A)
              before = reads()
              work()
              closes_done(A)
              after = reads()
              # A thread that ends takes its count with it.
              return sum(after.values()) - sum(before.values()) if before.keys() == after.keys() else 1e9
          def cached(work):
              eventually(lambda: requests(work), 0, seconds=60)
          LINUX = tuple(map(int, os.uname().release.split(".")[:2]))
          KEEPS_ABSENT = not (6, 19) <= LINUX <= (7, 1)
          def absent(*paths):
              work = lambda: [fails("ENOENT", os.lstat, path) for path in paths]
              cached(work) if KEEPS_ABSENT else work()
          def listed(path, expected):
              cached(lambda: same(names(path), expected))
          def sync(path):
              run("larder", "sync", path)
          """;

  private Mount third;

  @Override
  Topology start(Rig rig) {
    Server only = rig.serve("server", Launch.DEFAULT.andLease(Duration.ofHours(1)));
    third = rig.mount("third", only);
    return new Topology(only, only, rig.mount("a", only), rig.mount("b", only, "--write-back"));
  }

  /** A is the mount whose kernel is tested, and B another. One of the two writes back. */
  private void python(boolean writesBack, String script) {
    Sandbox sandbox = sandbox();
    Mount tested = writesBack ? topology().b() : topology().a();
    Mount other = writesBack ? topology().a() : topology().b();
    Sandbox swapped =
        sandbox
            .with("A", tested.path(sandbox.name()))
            .with("B", other.path(sandbox.name()))
            .with("C", third.path(sandbox.name()))
            .with("MOUNT", tested.pid())
            .with("OTHER", other.pid());
    try {
      swapped.python(TOOLS + script);
    } finally {
      other.resume();
    }
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void cachedWorkMakesNoRequestButForOpens(boolean writesBack) {
    python(
        writesBack,
        """
        for number in range(30):
            (L / f"tree/{number % 6}").mkdir(parents=True, exist_ok=True)
            (L / f"tree/{number % 6}/{number}").write_text("text")
            os.utime(L / f"tree/{number % 6}/{number}", (1e9, 1e9))
        (L / "link").symlink_to("tree")
        run("git", "-C", L, "init", "-q", "--template=")
        run("git", "-C", L, "add", ".")
        run("git", "-C", L, "-c", "user.name=t", "-c", "user.email=t@example.com", "commit", "-qm.")
        run("cp", "-a", L, E / "r")
        run("git", "-C", E / "r", "status")
        sync(A)
        os.chdir(A / "r")
        absent(*(f"tree/{n % 6}/absent{n}" for n in range(30)))
        if LINUX >= (6, 14):
            cached(lambda: same(os.readlink("link"), "tree"))
        # find asks once for the filesystem's type.
        def costs_at_most(most, *command):
            eventually(lambda: max(most, requests(lambda: run(*command))), most, seconds=60)
        costs_at_most(1, "find", "tree")
        # An open, a flush and a release for each file, of which git reads a dozen of its own.
        costs_at_most(3 * 30 + 1, "grep", "-r", "text", "tree")
        assert requests(lambda: os.close(os.open("tree/0/0", O_RDONLY))) >= 3, "nothing is counted"
        git = ("git", "--no-optional-locks", "status", "--porcelain")
        if KEEPS_ABSENT:
            costs_at_most(3 * 15, *git)
        same(run(*git), "")
        """);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void whatIsMadeAnywhereIsSeenOnceThatCallHasReturned(boolean writesBack) {
    python(
        writesBack,
        """
        ways = [
            lambda new: new.write_bytes(b"new"),
            lambda new: new.mkdir(),
            lambda new: new.symlink_to("old"),
            lambda new: os.link(new.with_name("old"), new),
            lambda new: new.with_name("old").rename(new),
        ]
        cases = [(root, make, f"{r}-{m}") for r, root in enumerate((A, B, E)) for m, make in enumerate(ways)]
        for _, _, name in cases:
            (E / name).mkdir()
            (E / name / "old").touch()
        sync(A), sync(B)
        for root, make, name in cases:
            absent(A / name / "new")
            listed(A / name, ["old"])
            make(root / name / "new")
            if root is E:
                eventually(lambda: os.path.lexists(A / name / "new"), True, seconds=60)
            os.close(os.open(A / name / "new", os.O_PATH | os.O_NOFOLLOW))
            assert "new" in names(A / name), name
        """);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aListingFollowsChangesAlsoThroughAnOpenDescriptor(boolean writesBack) {
    python(
        writesBack,
        """
        for name in ("d/inner", "e"):
            (B / name).mkdir(parents=True)
        fd = os.open(A / "d/inner", O_RDONLY)
        for root in (B, A):
            listed(fd, [])
            (root / "d/inner/f").touch()
            same(names(fd), ["f"])
            os.fsync(os.open(root, O_RDONLY))
            listed(fd, ["f"])
            (root / "d/inner/f").unlink()
            same(names(fd), [])
            os.fsync(os.open(root, O_RDONLY))
        listed(fd, [])
        (A / "d/inner").rename(A / "e/inner")
        entries = ctypes.create_string_buffer(4096)
        libc.getdents64(fd, entries, 4096)
        same(struct.unpack_from("Q", entries, 24)[0], (A / "e").stat().st_ino)
        """);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aReaderThatAChangeMeetsGetsEachOtherNameOnceAndLeavesNothingOld(boolean writesBack) {
    python(
        writesBack,
        """
        for is_cached in (False, True):
            d = f"cached {is_cached}"
            present = sorted(f"{number:0200}" for number in range(200))
            (L / d).mkdir()
            for name in present:
                (L / d / name).touch()
            run("cp", "-r", L / d, E / d)
            sync(A), sync(B)
            if is_cached:
                listed(A / d, present)
            reader = os.scandir(A / d)
            seen = [next(reader).name for _ in range(5)]
            for name in seen:
                (B / d / name).unlink()
            (B / d / "new").touch()
            seen += [entry.name for entry in reader if entry.name != "new"]
            same(sorted(seen), present)
            same(names(A / d), sorted(seen[5:] + ["new"]))
        """);
  }

  @Test
  void aReaderGoesOnPastANewerListingThatFillsItsLastPage() {
    python(
        false,
        """
        # In the kernel's pages each of these takes 32 bytes, as do the dots.
        present = [f"{number:03}" for number in range(125)]
        (L / "d").mkdir()
        for name in present:
            (L / "d" / name).touch()
        run("cp", "-r", L / "d", E / "d")
        sync(A)
        listed(A / "d", present)
        fd = os.open(A / "d", O_RDONLY)
        entries = ctypes.create_string_buffer(48)
        same(libc.getdents64(fd, entries, 48), 48)
        (A / "d/new").touch()
        for _ in range(3):
            same(names(A / "d"), present + ["new"])
        same(sorted(set(os.listdir(fd)) - {"new"}), present)
        """);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aReplacedSymlinkLeadsToItsNewTarget(boolean writesBack) {
    python(
        writesBack,
        """
        for name in ("one", "two", "six"):
            (B / name).write_text(name)
        (B / "link").symlink_to("one")
        same((A / "link").read_text(), "one")
        run("ln", "-sfn", "two", B / "link")
        same((os.readlink(A / "link"), (A / "link").read_text()), ("two", "two"))
        sync(B)
        run("ln", "-sfn", "six", E / "link")
        eventually(lambda: outcome(os.readlink, A / "link") == "ok" and os.readlink(A / "link"), "six", 60)
        """);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void watchersMountsAndFixedViewsHoldInACachedDirectory(boolean writesBack) {
    python(
        writesBack,
        """
        for name in ("covered", "open"):
            (B / name).write_bytes(b"old")
        (L / "cover").write_bytes(b"cover")
        held = os.open(A / "open", O_RDONLY)
        with bound(L / "cover", A / "covered"):
            absent(A / "new")
            listed(A, ["covered", "open"])
            events = libc.inotify_init1(os.O_NONBLOCK)
            CREATE, DELETE, DIRECTORY = 0x100, 0x200, 0x40000000
            checked(libc.inotify_add_watch(events, bytes(A), CREATE | DELETE))
            def hears(mask):
                import select
                # It looks for the name all the while, as a polling program does.
                deadline = time.monotonic() + 60
                while not select.select([events], [], [], 0.005)[0]:
                    os.path.exists(A / "new")
                    assert time.monotonic() < deadline, f"no event {mask:#x}"
                same(struct.unpack("iIII16s", os.read(events, 32))[1::3], (mask, b"new".ljust(16, bytes(1))))
            (B / "new").mkdir()
            hears(CREATE | DIRECTORY)
            (B / "new").rmdir()
            hears(DELETE | DIRECTORY)
            (B / "open").write_bytes(b"newer")
            same(names(A), ["covered", "open"])
            same([contents(held), (A / "open").read_bytes()], [b"old", b"newer"])
            same((A / "covered").read_bytes(), b"cover")
        """);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void twoMountsMakeTheNamesThatTheOtherHasAsAbsent(boolean writesBack) {
    python(
        writesBack,
        """
        def make(root, own):
            for number in range(10):
                (root / f"{own}{number}").mkdir()
        wanted = sorted(f"{own}{number}" for own in "ab" for number in range(10))
        absent(*(root / name for root in (A, B) for name in wanted))
        join(fork(make, A, "a"), fork(make, B, "b"))
        same([(root / name).is_dir() for root in (A, B) for name in wanted], [True] * 40)
        """);
  }

  @Test
  void aCallThatHoldsTheDirectoryDelaysNoOtherMountAndLetsNothingOldBeSeen() {
    python(
        false,
        """
        C, frozen = Path(os.environ["C"]), int(os.environ["OTHER"])
        # B must have no lease on p, not even from looking at the directory above.
        for name in ("far/away/p", "q"):
            (A / name).mkdir(parents=True)
        q, A, C = A / "q", A / "far/away", C / "far/away"
        for name in ("moved", "one", "two"):
            (A / "p" / name).write_text(name)
        (A / "p/link").symlink_to("one")
        names(B / "q"), names(C / "p")
        absent(A / "p/new")
        same((A / "p/link").read_text(), "one")
        def sleepers():
            return sum("State:\\tD" in (task / "status").read_text() for task in Path("/proc/self/task").iterdir())
        with ThreadPoolExecutor() as pool:
            freeze(frozen)
            try:
                # This holds the kernel's lock on p while the server waits for B.
                blocker = pool.submit(os.rename, A / "p/moved", q / "moved")
                eventually((E / "q/moved").exists, True, 60)
                run("ln", "-sfn", "two", C / "p/link")
                followed = pool.submit((A / "p/link").read_text)
                eventually(lambda: followed.done() or sleepers() > 0, True, 60)
                (C / "p/new").mkdir()
                assert not blocker.done()
                found = pool.submit(os.stat, A / "p/new")
                eventually(lambda: found.done() or unanswered(A) > 1, True, 60)
            finally:
                os.kill(frozen, signal.SIGCONT)
            same(followed.result(), "two")
            found.result(), blocker.result()
        """);
  }
}
