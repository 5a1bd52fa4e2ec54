package dev.larder.it.compat;

import static dev.larder.it.faults.Site.soon;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Program;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.extension.RegisterExtension;

@ExtendWith(Release.class)
class DowngradeIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void theReleaseOpensTodaysCacheAndFinishesItsPublish() {
    Site site = Site.of(rig, rig.serve("server", Site.SERVER), Launch.DEFAULT);
    Program program = site.program();
    program.run(
        "(A / 'f').write_text('old'); fd = os.open(A / 'f', O_WRONLY); os.write(fd, b'new')");
    assertThat(site.a().cacheDir().resolve("identities")).exists();
    site.link().refuse();
    program.begin("os.close(fd)");
    soon().until(() -> rig.shell().run("grep -rq 'being published' a-cache/work").exitCode() == 0);
    site.a().kill();
    program.end();
    site.link().heal();
    site.a().start(Build.FIRST.launch());
    program.run("everywhere('f', b'new')");
  }
}
