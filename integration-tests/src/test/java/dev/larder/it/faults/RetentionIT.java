package dev.larder.it.faults;

import static java.util.Comparator.comparingLong;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Site.Kept;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** How long the server keeps conflicts. {@code ConflictTests} covers what becomes one. */
class RetentionIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void conflictsOutliveACrashUpToTheLimitAndCanBeRestoredOrDiscarded() {
    Site site = Site.of(rig, rig.serve("server", Site.SERVER), Launch.DEFAULT);
    Program program = site.program();
    program.run(
        """
        (A / "f").write_bytes(b"base")
        for size in (1, 2, 3):
            winner = os.open(A / "f", O_WRONLY)
            os.write(winner, b"wins")
            (B / "f").write_bytes(b"x" * size)
            os.close(winner)
        same(names(E), ["f"])
        """);
    site.server().kill();
    site.server().start(Site.SERVER.andJvm("-Dlarder.conflicts=2"));
    program.run("os.utime(A / 'f')");

    List<Kept> kept = site.kept("f").stream().sorted(comparingLong(Kept::size)).toList();
    assertThat(kept).extracting(Kept::size).containsExactly(2L, 3L);
    site.restore(kept.get(0));
    site.shell().with("ID", kept.get(1).id()).ok("larder recover \"$B\" --discard \"$ID\"");
    program.run("same((L / 'restored').read_bytes(), b'xx'); everywhere('f', b'wins')");
    assertThat(Litter.filesUnder(site.server().stateDir().resolve("conflicts"))).isEmpty();
  }
}
