package dev.larder.it.compat;

import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import java.time.Duration;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** A bandwidth limit needs nothing new of a server. */
@Tag("long")
@ExtendWith(Release.class)
class LimitBesideReleasedIT {
  @RegisterExtension final Rig rig = new Rig();

  /** The wait outlasts the lease, the timeout, and the most that a notice may take. */
  @ParameterizedTest
  @EnumSource(names = {"SECOND", "TODAY"})
  void aRecallThatWaitsForHeldContentDoesNotEndTheLease(Build build) {
    Launch server =
        build.launch().andLease(Duration.ofSeconds(5)).andJvm("-Dlarder.noticeMillis=6000");
    Site site =
        Site.of(rig, rig.serve("server", server), Launch.with("--write-back", "--timeout", "5"));
    site.program()
        .run(
            """
            content = noise(500_000)
            (A / "d").mkdir()
            run("larder", "sync", A)
            run("larder", "limit", A, "1K")
            (A / "d/f").write_bytes(content)
            writer = fork(os.fsync, os.open(A / "d/f", O_RDONLY))
            reader = fork(lambda: same((B / "d/f").read_bytes(), content))
            time.sleep(15)
            assert running(writer) and running(reader)
            run("larder", "limit", A, "off")
            join(writer); join(reader)
            """);
  }
}
