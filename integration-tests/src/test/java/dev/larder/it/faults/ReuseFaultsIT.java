package dev.larder.it.faults;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Whatever happens while content is reused or copied, a file is right or its close fails. */
class ReuseFaultsIT {
  @RegisterExtension static final Rig RIG = new Rig();

  private static Site site;
  private static Program program;
  private static int cases;

  /** A writes back. The state directory is on the export's disk, which is soon full. */
  @BeforeAll
  static void start() {
    RIG.shell().ok("mkdir disk; mount -t tmpfs -o size=64m tmpfs disk");
    Server server =
        RIG.serve(
            "server",
            RIG.dir("disk/export"),
            RIG.dir("disk/state"),
            RIG.scratch().resolve("key"),
            Launch.DEFAULT);
    site = Site.of(RIG, server, Launch.with("--write-back"));
    program = site.program();
    program.run(
        """
        export = Path(str(E))
        def begin_copy(root):
            global source, target
            source = os.open(root / "f", os.O_RDONLY)
            target = os.open(root / "g", os.O_RDWR | os.O_CREAT)
            same(os.copy_file_range(source, target, 3 * MIB), 3 * MIB)
        def end_copy():
            try:
                while os.copy_file_range(source, target, 1 << 30): pass
            finally:
                os.close(source); os.close(target)
        """);
  }

  @BeforeEach
  void makeSource() {
    program.run(
        """
        run("larder", "sync", A)
        for path in export.iterdir(): run("rm", "-r", path)
        case = %d
        a, b, e = (root / str(case) for root in (A, B, export))
        old = noise(6 * MIB, case)
        new = b"+".join(old[at:at + 300_000] for at in range(0, len(old), 300_000))
        b.mkdir(); (e / "f").write_bytes(old)
        for root in a, b: eventually(lambda: (root / "f").exists() and (root / "f").stat().st_size, len(old), 30)
        """
            .formatted(++cases));
  }

  /** Leaves the journal in the midst of offering a file. */
  private static void beginSlowSave() {
    site.link().slowUplink(400_000);
    long goal = site.link().bytesToServer() + 30_000;
    program.run("(a / 'g').write_bytes(new)");
    Site.soon().until(() -> site.link().bytesToServer() >= goal);
  }

  private static void awaitMoreOfTheSave() {
    long goal = site.link().bytes() + 30_000;
    Path saved = site.server().export().resolve(cases + "/g");
    Site.soon().until(() -> site.link().bytes() >= goal || Files.exists(saved));
  }

  private static void assertSaved() {
    site.link().fastUplink();
    program.run("run('larder', 'sync', A); same((e / 'g').read_bytes(), new)");
  }

  @Test
  void theJournalGoesOnAfterACutAndAfterItsMountWasKilled() {
    beginSlowSave();
    site.link().reset();
    awaitMoreOfTheSave();
    site.a().kill();
    site.link().fastUplink();
    site.a().start();
    assertSaved();
  }

  @Test
  void aSourceThatChangesOrGoesCostsOnlyBytes() {
    beginSlowSave();
    program.run("(e / 'f').write_bytes(old[:2 * MIB] + noise(MIB, -1))");
    awaitMoreOfTheSave();
    program.run("(e / 'f').unlink()");
    assertSaved();
  }

  @Test
  void aSaveACopyAndTheJournalOutliveTheServer() {
    program.run(
        "(b / 'c').mkdir(); os.link(b / 'f', b / 'c/f'); begin_copy(b / 'c'); saved = open(b / 'h', 'wb', buffering=0); saved.write(new[:3 * MIB])");
    beginSlowSave();
    site.server().kill();
    site.link().fastUplink();
    site.server().start();
    program.run(
        """
        (B / "wake").touch()
        saved.write(new[3 * MIB:]); saved.close()
        same((e / "h").read_bytes(), new)
        """);
    assertSaved();
    program.run("end_copy(); same((e / 'c/g').read_bytes(), old)");
  }

  @Test
  void bytesThatAreRewrittenWhileTheirOfferIsOpenEndUpAsWrittenLast() {
    program.run(
        """
        with open(b / "g", "wb", buffering=0) as file:
            for content in new[:2 * MIB], noise(2 * MIB, -2), old[5:2 * MIB + 5], noise(2 * MIB, -3):
                os.pwrite(file.fileno(), content, 0)
        same((e / "g").read_bytes(), content)
        """);
  }

  @Test
  void aCopyIsOfTheVersionThatWasOpen() {
    program.run("begin_copy(a); (b / 'f').write_bytes(noise(5 * MIB, -4))");
    site.link().reset();
    program.run("end_copy(); same((b / 'g').read_bytes(), old)");
  }

  @Test
  void aCopyFailsRatherThanMixInADirectEdit() {
    program.run(
        """
        begin_copy(b)
        with open(e / "f", "r+b") as file: file.write(noise(len(old), -5))
        fails("ESTALE", os.copy_file_range, source, target, 3 * MIB)
        os.close(source); os.close(target)
        same((e / "g").read_bytes(), old[:3 * MIB])
        """);
  }

  @Test
  void aCopyWhoseMountIsKilledLeavesTheOldVersion() {
    program.run("(b / 'g').write_bytes(b'before'); begin_copy(b)");
    site.b().kill();
    program.run("outcome(os.close, source); outcome(os.close, target)");
    site.b().start();
    program.run("same((e / 'g').read_bytes(), b'before'); same((b / 'g').read_bytes(), b'before')");
  }

  @Test
  void aFullDiskFailsACopyAndASaveAndLeavesTheOldVersions() {
    program.run(
        """
        for name in "g", "h": (b / name).write_bytes(b"before")
        room = os.statvfs(e)
        (e / "filler").write_bytes(b"x" * (room.f_bavail * room.f_frsize - 4 * MIB))
        begin_copy(b)
        fails("ENOSPC", end_copy)
        fails("ENOSPC", (b / "h").write_bytes, new)
        same([(e / name).read_bytes() for name in "gh"], [b"before"] * 2)
        (e / "filler").unlink()
        """);
  }

  @Test
  void aReadGoesOnAfterACutAndTakesNothingFromADamagedCopy() {
    program.run(
        """
        (a / "f").read_bytes(); closes_done(A)
        (e / "g").write_bytes(new)
        eventually(lambda: (a / "g").exists() and (a / "g").stat().st_size, len(new), 30)
        reader = open(a / "g", "rb", buffering=0)
        first = reader.read(200_000)
        """);
    site.link().reset();
    program.run(
        """
        for path in Path("%s/data").rglob("*"):
            if path.is_file() and path.stat().st_size == len(old):
                with open(path, "r+b") as file:
                    for at in range(5000, len(old), 100_000): file.seek(at); file.write(b"damage")
        same(first + reader.read(), new); reader.close()
        """
            .formatted(site.a().cacheDir()));
  }
}
