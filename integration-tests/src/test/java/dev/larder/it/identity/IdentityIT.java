package dev.larder.it.identity;

import static dev.larder.it.faults.Site.soon;

import dev.larder.it.faults.Program;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

class IdentityIT {
  private static final String HELPERS =
      """
      seen = {}

      def identity(file):
          info = os.stat(file)
          return info.st_ino, info.st_mtime_ns, info.st_ctime_ns

      def write(path, flags=O_CREAT, then=lambda fd: None):
          fd = os.open(path, O_WRONLY | flags)
          os.write(fd, b"some text")
          then(fd)
          seen[path] = identity(fd)
          # So that the server's clock has moved on by the publish.
          time.sleep(0.01)
          return fd

      def unchanged():
          same({str(path): identity(path) for path in seen}, {str(path): it for path, it in seen.items()})
          for path, (number, _, _) in seen.items():
              same([entry.inode() for entry in os.scandir(path.parent) if entry.name == path.name], [number])

      def write_in_every_way(name):
          (E / name / "shared").mkdir(parents=True)
          for old in ("edited", "truncated", "appended", "touched"):
              (E / name / "shared" / old).write_text("old")
          for root in (A, B):
              eventually(lambda: outcome(os.stat, root / name / "shared/touched"), "ok")
              eventually((root / name / "shared/touched").read_text, "old")
          names(B / name / "shared")
          shared, new = A / name / "shared", A / name / "new"
          new.mkdir()
          os.close(write(shared / "edited", 0))
          os.close(write(shared / "truncated", O_TRUNC))
          os.close(write(shared / "appended", O_APPEND))
          os.close(write(shared / "touched", 0, lambda fd: os.utime(fd, ns=(1, 2))))
          for directory in (shared, new):
              os.close(write(directory / "plain"))
              os.close(write(directory / "chmod", then=lambda fd: os.fchmod(fd, 0o600)))
              os.close(write(directory / "utimens", then=lambda fd: os.utime(fd, ns=(1, 2))))
              os.close(write(directory / "emptied", then=lambda fd: os.ftruncate(fd, 0)))
              fd = write(directory / "synced")
              os.fsync(fd)
              same(identity(fd), seen[directory / "synced"])
              os.close(fd)
      """;

  private static final Duration ROUND_TRIP = Duration.ofMillis(20);

  @RegisterExtension static final Rig RIG = new Rig();
  private static Site site;
  private final Program program = site.program();

  @BeforeAll
  static void start() {
    site =
        Site.of(
            RIG,
            RIG.serve("server", Launch.DEFAULT.andLease(Duration.ofSeconds(5))),
            Launch.DEFAULT);
  }

  @BeforeEach
  void define() {
    program.run(HELPERS);
  }

  @AfterEach
  void end() {
    site.link().roundTrip(Duration.ZERO);
    program.close();
  }

  @Test
  void itOutlastsThePublishANewLinkANewServerAndANewMount() {
    program.run("write_in_every_way('lasting'); unchanged()");
    site.link().cut();
    program.run("(A / 'lasting/after-the-cut').mkdir(); unchanged()");
    site.server().kill();
    site.server().start();
    program.run("(A / 'lasting/after-the-restart').mkdir(); unchanged()");
    site.a().remount();
    program.run("unchanged()");
  }

  @Test
  void aRecallChangesNothing() {
    program.run(
        """
        (A / "recalled").mkdir()
        files = [write(A / "recalled/written"), os.open(A / "recalled/empty", O_WRONLY | O_CREAT)]
        seen[A / "recalled/empty"] = identity(files[1])
        time.sleep(0.01)
        same(names(E / "recalled"), [])
        same(names(B / "recalled"), ["empty", "written"])
        unchanged()
        for fd in files:
            os.close(fd)
        unchanged()
        """);
  }

  @Test
  void aCloseDuringTheRecallChangesNothing() {
    program.run("(A / 'raced').mkdir(); fd = write(A / 'raced/log', O_CREAT | O_APPEND)");
    site.link().roundTrip(Duration.ofMillis(200));
    program.run(
        """
        listing = ThreadPoolExecutor().submit(names, B / "raced")
        eventually((E / "raced/log").exists, True)
        os.close(fd)
        same(listing.result(), ["log"])
        unchanged()
        """);
  }

  @Test
  void noOtherValueShowsWhileThePublishIsUnderWay() {
    program.run("(A / 'watched').write_text('old'); names(B)");
    site.link().roundTrip(ROUND_TRIP);
    program.run(
        """
        with ThreadPoolExecutor() as pool:
            for _ in range(10):
                closing = pool.submit(os.close, write(A / "watched", 0))
                while not closing.done():
                    same(identity(A / "watched"), seen[A / "watched"])
                unchanged()
        """);
  }

  @Test
  void itOutlastsAKillOfTheMountEvenDuringThePublish() {
    program.run(
        """
        write_in_every_way("killed")
        (A / "killed/later").mkdir()
        files = [write(A / "killed/later/new"), write(A / "killed/new/plain", O_APPEND)]
        """);
    site.link().roundTrip(Duration.ofMillis(800));
    program.run("pool = ThreadPoolExecutor(); [pool.submit(os.close, fd) for fd in files]");
    Path killed = site.server().export().resolve("killed");
    soon()
        .until(
            () ->
                Files.exists(killed.resolve("later/new"))
                    && Files.size(killed.resolve("new/plain")) == 18);
    site.a().kill();
    site.link().roundTrip(Duration.ZERO);
    site.a().start();
    program.run(
        """
        same((A / "killed/new/plain").read_text(), "some text" * 2)
        unchanged()
        os.close(write(A / "killed/later/newer"))
        same(len({number for number, _, _ in seen.values()}), len(seen))
        """);
  }

  @Test
  void aRealChangeMovesCtimeForwards() {
    program.run(
        """
        (A / "changed").mkdir()
        changes = {
            "chmod": lambda name: os.chmod(A / name, 0o600),
            "link": lambda name: os.link(A / name, A / f"{name}2"),
            "rename": lambda name: (os.rename(A / name, A / f"{name}2"), os.rename(A / f"{name}2", A / name)),
            "xattr": lambda name: os.setxattr(A / name, "user.note", b"x"),
            "write": lambda name: (A / name).write_text("same size"),
            "other chmod": lambda name: os.chmod(B / name, 0o600),
            "other write": lambda name: (B / name).write_text("same size"),
            "direct write": lambda name: (E / name).write_text("same size"),
        }
        for name, change in changes.items():
            path = A / "changed" / name
            os.close(write(path))
            unchanged()
            inode, _, ctime = seen.pop(path)
            time.sleep(0.01)
            change(f"changed/{name}")
            eventually(lambda: (name, identity(path)[2] > ctime), (name, True))
            same(identity(path)[0], inode)
        """);
  }

  @Test
  void anExportWithWholeSecondsChangesNothing() {
    site.shell()
        .ok(
            """
            truncate -s 16M "$L/disk"; /sbin/mkfs.ext4 -q -I 128 "$L/disk"
            mkdir "$E/coarse"; mount -o loop "$L/disk" "$E/coarse"
            """);
    program.run(
        """
        eventually((A / "coarse/lost+found").exists, True)
        path = A / "coarse/f"
        os.close(write(path))
        unchanged()
        inode, mtime, ctime = seen[path]
        same((E / "coarse/f").stat().st_mtime_ns, mtime // 10**9 * 10**9)
        os.chmod(path, 0o600)
        same(identity(path)[:2], (inode, mtime))
        assert identity(path)[2] > ctime
        os.utime(path, ns=(0, mtime // 10**9 * 10**9))
        same(identity(path)[1], mtime // 10**9 * 10**9)
        """);
  }

  @Test
  void gitFindsNoChangeAfterACloneAndCanRebase() {
    site.link().roundTrip(ROUND_TRIP);
    site.shell()
        .within(Duration.ofMinutes(10))
        .with("FILES", Integer.getInteger("larder.git.files", 10))
        .with("COMMITS", Integer.getInteger("larder.git.commits", 2))
        .ok(
            """
            export GIT_CONFIG_GLOBAL="$L/gitconfig"
            git config --global user.name Test; git config --global user.email test@example.org
            git init -q -b main --template= "$L/origin"; cd "$L/origin"
            for n in $(seq "$FILES"); do echo "$n" > "file$n"; done
            git add .; git commit -qm base; git checkout -qb topic
            for n in $(seq "$COMMITS"); do echo "$n" >> file1; git commit -qam "change $n"; done
            git checkout -q main; echo more >> file2; git commit -qam other; git checkout -q topic

            git clone -q --no-local --template= "$L/origin" "$A/clone"; cd "$A/clone"
            git diff-files --exit-code --name-only
            git rebase -q origin/main
            git diff-files --exit-code --name-only
            cmp file1 "$L/origin/file1"
            # Git compares whole seconds, unless it was built otherwise.
            git ls-files --debug | sed -n 's/^  ctime: //p' > "$L/noted"
            git ls-files | xargs stat -c %.9Z | sed 's/\\.0*\\(.\\)/:\\1/' | diff - "$L/noted"
            """);
  }
}
