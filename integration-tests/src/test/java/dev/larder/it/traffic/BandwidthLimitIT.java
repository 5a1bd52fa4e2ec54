package dev.larder.it.traffic;

import dev.larder.it.faults.Program;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** A limit holds content back, and nothing else. */
class BandwidthLimitIT {
  @RegisterExtension static final Rig RIG = new Rig();

  private static Program program;

  /** A writes back. */
  @BeforeAll
  static void start() {
    Launch limited = Launch.with("--write-back", "-o", "bandwidth-limit=1M:2M");
    program = Site.of(RIG, RIG.serve("server"), limited).program();
    program.run(
        """
        export = Path(str(E))
        def limit(mount, *rates): return run("larder", "limit", mount, *rates).strip()
        same(status(A)["bandwidth_limit"], {"up": MIB, "down": 2 * MIB})
        """);
  }

  @Test
  void theLimitIsShownAndABadValueLeavesIt() {
    program.run(
        """
        same(limit(A, "500K:off"), "up 500.0 KiB/s, down unlimited")
        refusal = subprocess.run(["larder", "limit", A, "8Mbit"], capture_output=True, text=True)
        assert refusal.returncode == 2 and "counts bits" in refusal.stderr, refusal
        assert "up 500.0 KiB/s, down unlimited" in run("larder", "status", A)
        """);
  }

  /** At this rate no transfer could end within the test. */
  @Test
  void otherCallsPassTransfersThatWaitAndANewLimitReleasesThem() {
    program.run(
        """
        for mount in B, A:
            there = export / mount.name
            here = mount / there.name
            (there / "other").mkdir(parents=True)
            for n in range(20): (there / f"in{n}").write_bytes(noise(MIB, n))
            (there / "cached").write_bytes(b"cached")
            eventually(lambda: here.exists() and (here / "cached").exists() and (here / "cached").read_bytes(), b"cached", 30)
            limit(mount, "1K")
            jobs = [fork(lambda: same((here / f"in{n}").read_bytes(), noise(MIB, n))) for n in range(20)]
            out = noise(3 * MIB, -1)
            jobs.append(fork(lambda: (here / "out").write_bytes(out)))
            eventually(lambda: (here / "out").exists() and (here / "out").stat().st_size >= MIB, True, 30)

            (there / "other/theirs").mkdir()
            eventually(lambda: names(here / "other"), ["theirs"], 30)
            (here / "other/ours").mkdir()
            (here / "other/empty").touch()
            (here / "other/empty").rename(here / "other/moved")
            (here / "other/moved").chmod(0o600)
            (here / "other/moved").unlink()
            run("ls", "-lR", here)
            os.statvfs(here)
            same((here / "cached").read_bytes(), b"cached")
            assert all(running(job) for job in jobs[:20])
            assert not (there / "out").exists() or (there / "out").stat().st_size == 0

            limit(mount, "off")
            for job in jobs: join(job)
            run("larder", "sync", mount)
            same(((there / "out").read_bytes(), names(there / "other")), (out, ["ours", "theirs"]))
        """);
  }
}
