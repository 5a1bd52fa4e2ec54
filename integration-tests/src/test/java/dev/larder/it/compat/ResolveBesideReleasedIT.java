package dev.larder.it.compat;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.extension.RegisterExtension;

/** A released server has no history, and cannot keep copies aside. */
@ExtendWith(Release.class)
class ResolveBesideReleasedIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void theCopyStaysInTheTreeAndTheLoserOnThisMachine() {
    Launch mount = Launch.with("--when-offline", "write", "--conflicts", "aside");
    Site site = Site.of(rig, rig.serve("server", Build.SECOND.launch()), mount);
    site.shell().ok("seq 30 > \"$B/f\"; larder pin \"$A\"");
    site.link().refuse();
    site.program().run("eventually(lambda: outcome(os.mkfifo, A / 'fifo'), 'EHOSTDOWN', 30)");
    site.shell().ok("sed -i 1s/.*/mine/ \"$A/f\"; sed -i 30s/.*/theirs/ \"$E/f\"");
    site.link().heal();
    Site.soon().until(() -> site.a().status().connected());
    assertThat(
            site.shell()
                .ok(
                    """
                cd "$A"; larder sync . > /dev/null; head -n1 f.conflict-*
                said=$(larder resolve f --merge); cd "${said##* is in }"
                grep -h '[a-z]' "$E"/f* mine/f theirs/f
                """))
        .isEqualTo("mine\nmine\ntheirs\nmine\ntheirs");
    assertThat(site.a().log()).contains("stays in the tree: the server is too old");
  }
}
