package dev.larder.it.writeback;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Program;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** What becomes of pending changes when the mount has been away, and the server refuses some. */
class RivalsIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void afterASilenceBothSidesChangesAreKept() {
    Site site =
        Site.of(
            rig,
            rig.serve("server", Launch.DEFAULT.andLease(Duration.ofSeconds(5))),
            Launch.with("--write-back"));
    Program program = site.program();
    program.run(
        """
        (A / "d/doomed").mkdir(parents=True)
        os.chdir(A / "d")
        for name in ("both.txt", "direct", "edited here", "edited there", "alike", "log"):
            Path(name).write_bytes(b"base\\n")
        os.fsync(os.open(".", O_RDONLY))
        """);
    site.link().silence();
    program.run(
        """
        def append(path, line):
            with open(path, "ab") as file:
                file.write(line)
        for name in ("both.txt", "direct", "edited here", "alike", "made", "unrelated", "doomed/new"):
            Path(name).write_bytes(b"ours\\n")
        Path("edited there").unlink()
        append("log", b"ours\\n")
        # The other mount waits for one lease term, and carries on.
        for name in ("both.txt", "edited there", "made"):
            (B / "d" / name).write_bytes(b"theirs\\n")
        (B / "d/alike").write_bytes(b"ours\\n")
        (B / "d/edited here").unlink()
        (B / "d/doomed").rmdir()
        append(B / "d/log", b"theirs\\n")
        (E / "d/direct").write_bytes(b"theirs\\n")
        """);
    site.link().cut();
    site.link().heal();
    program.run(
        """
        import re
        eventually(lambda: subprocess.run(["larder", "sync", A]).returncode, 0, 30)
        def state(root):
            return {re.sub(r"conflict-.+-\\d{8}-\\d{6}", "conflict", str(path.relative_to(root))): path.read_bytes()
                    for path in root.rglob("*") if path.is_file()}
        expected = {name: b"ours\\n" for name in (
            "both.conflict.txt", "direct.conflict", "made.conflict", "edited here", "alike", "unrelated", "doomed/new")}
        expected.update({name: b"theirs\\n" for name in ("both.txt", "direct", "made", "edited there")})
        expected["log"] = b"base\\ntheirs\\nours\\n"
        for root in (E, A, B):
            same(state(root / "d"), expected)
        same(len(status(A)["write_back"]["conflicts"]), 4)
        """);
  }

  @Test
  void aFullDiskHoldsUpOnlyWhatNeedsRoomAndIsRetried() {
    Site site = SmallExport.ofMebibytes(rig, 4);
    Program program = site.program();
    program.run(
        """
        (A / "filler").write_bytes(noise(3 * MIB, 1))
        os.fsync(os.open(A, O_RDONLY))
        (A / "big.tmp").write_bytes(noise(2 * MIB))
        (A / "big.tmp").rename(A / "big")
        (A / "unrelated").mkdir()
        fails("ENOSPC", os.fsync, os.open(A / "big", O_RDONLY))
        assert (E / "unrelated").is_dir() and not (E / "big").exists()
        same((A / "big").read_bytes(), noise(2 * MIB))
        assert subprocess.run(["larder", "sync", A]).returncode != 0
        assert "No space" in json.dumps(status(A)["write_back"]["refused"])
        (A / "other").write_bytes(noise(2 * MIB, 2))
        fails("ENOSPC", os.fsync, os.open(A, O_RDONLY))
        [item] = [item for item in json.loads(run("larder", "recover", A, "--json")) if item["path"].endswith("other")]
        run("larder", "recover", A, "--restore", item["id"], "--to", L / "restored")
        same((L / "restored").read_bytes(), noise(2 * MIB, 2))
        # Its creation may have gone ahead of its content.
        assert not (A / "other").exists() or (A / "other").read_bytes() == b""
        (A / "other").unlink(missing_ok=True)
        """);
    site.a().kill();
    site.a().start();
    program.run(
        """
        (A / "filler").unlink()
        eventually((E / "big").exists, True, 30)
        everywhere("big", noise(2 * MIB))
        run("larder", "sync", A)
        same(names(E), ["big", "unrelated"])
        """);
    assertThat(site.a().log()).contains("is refused, and kept");
  }

  @Test
  void aDamagedJournalIsSentUpToTheDamageAndTheRestIsKept() {
    Site site = Site.of(rig, rig.serve("server"), Launch.with("--write-back"));
    Program program = new Program(site.shell().with("CACHE", site.a().cacheDir()));
    program.run("(A / 'd').mkdir(); os.fsync(os.open(A, O_RDONLY))");
    site.link().silence();
    program.run(
        """
        (A / "d/in flight").mkdir()
        time.sleep(0.3)
        for name in ("before", "damaged", "after"):
            (A / "d" / name).write_bytes(name.upper().encode() * 10)
        """);
    site.a().kill();
    site.link().cut();
    site.link().heal();
    program.run(
        """
        for path in Path(os.environ["CACHE"], "journal").iterdir():
            path.write_bytes(path.read_bytes().replace(b"DAMAGED", b"damaged"))
        """);
    site.a().start();
    program.run("everywhere('d/before', b'BEFORE' * 10); assert not (E / 'd/after').exists()");
    assertThat(site.a().log()).contains("the journal is damaged");
    List<Site.Kept> kept = site.kept("d/after");
    assertThat(kept).hasSize(1);
    site.shell()
        .with("ID", kept.get(0).id())
        .ok("larder recover \"$A\" --restore \"$ID\" --to \"$L/after\"");
    program.run("same((L / 'after').read_bytes(), b'AFTER' * 10)");
  }

  @Test
  void aFullJournalMakesWritersWaitWithinTheCacheSize() {
    Site site =
        Site.of(rig, rig.serve("server"), Launch.with("--write-back", "--cache-size", "4M"));
    Program program = new Program(site.shell().with("CACHE", site.a().cacheDir()));
    program.run("(A / 'd').mkdir(); os.fsync(os.open(A, O_RDONLY))");
    site.link().silence();
    program.run(
        """
        def write():
            for number in range(100):
                (A / "d" / str(number)).write_bytes(noise(100 * KIB, number))
                (L / "done").write_text(str(number))
        def used():
            return int(subprocess.run(["du", "-sB1", os.environ["CACHE"]], capture_output=True).stdout.split()[0])
        writer = fork(write)
        eventually((L / "done").exists, True)
        time.sleep(1)
        assert running(writer) and used() <= 4 * MIB
        """);
    site.link().heal();
    program.run(
        """
        while running(writer):
            assert used() <= 4 * MIB
        join(writer)
        for number in range(100):
            same((B / "d" / str(number)).read_bytes(), noise(100 * KIB, number))
        """);
  }

  @Test
  @Tag("long")
  void onSharedStorageTheMountWorksAsUsualAndSaysSo() {
    Site site =
        Site.of(
            rig, rig.serve("server", Launch.with("--shared-storage")), Launch.with("--write-back"));
    site.program()
        .run(
            """
            (A / "d").mkdir()
            (A / "d/f").write_bytes(b"at once")
            same((E / "d/f").read_bytes(), b"at once")
            state = status(A)["write_back"]
            assert not state["active"] and "shared" in state["reason"], state
            """);
  }
}
