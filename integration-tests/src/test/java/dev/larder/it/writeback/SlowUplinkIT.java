package dev.larder.it.writeback;

import dev.larder.it.faults.Program;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** A backlog behind a slow or unsteady uplink holds up only what depends on it. */
class SlowUplinkIT {
  private static final long SLOW_BITS_PER_SECOND = 2_000_000;

  @RegisterExtension final Rig rig = new Rig();

  @Test
  void aResetAndARecallDoNotWaitForTheBacklog() {
    Site site = Site.of(rig, rig.serve("server"), Launch.with("--write-back"));
    Program program = site.program();
    program.run(
        """
        for name in "big", "notes", "other": (E / name).mkdir()
        (E / "other/old").write_bytes(b"old")
        eventually(lambda: names(A), ["big", "notes", "other"])
        for name in "big", "notes": (A / name / "first").touch()
        run("larder", "sync", A)
        """);
    site.link().slowUplink(SLOW_BITS_PER_SECOND);
    program.run(
        """
        (A / "notes/early").write_bytes(b"early")
        (A / "big/0").write_bytes(noise(12 * MIB))
        locked = open(A / "big/first"); fcntl.flock(locked, fcntl.LOCK_EX); fcntl.flock(locked, fcntl.LOCK_UN)
        same((B / "notes/early").read_bytes(), b"early")
        same((E / "big/0").exists() and (E / "big/0").stat().st_size > 0, False)
        """);
    site.link().reset();
    program.run(
        """
        same((A / "other/old").read_bytes(), b"old")
        (A / "other/new").write_bytes(b"new")
        same(status(A)["connected"], True)
        assert status(A)["write_back"]["pending_changes"] > 0
        """);

    site.link().fastUplink();

    program.run(
        "same((B / 'big/0').read_bytes(), noise(12 * MIB)); run('larder', 'sync', A); everywhere('other/new', b'new')");
  }

  @Test
  void anUploadGoesOnWhereTheLinkDropped() {
    Site site = Site.alone(rig, rig.serve("server"), Launch.with("--write-back"));
    Relay link = site.link();
    Program program = site.program();
    link.slowUplink(32_000_000);
    program.run("(A / 'video').write_bytes(noise(12 * MIB))");
    // No link lasts for half of the file.
    for (int links = 0;
        links < 8 && site.a().status().number("write_back.pending_changes") > 0;
        links++) {
      long goal = link.bytesToServer() + (5 << 20);
      Site.soon()
          .until(
              () ->
                  link.bytesToServer() >= goal
                      || site.a().status().number("write_back.pending_changes") == 0);
      link.reset();
    }
    program.run("same((E / 'video').read_bytes(), noise(12 * MIB))");
  }
}
