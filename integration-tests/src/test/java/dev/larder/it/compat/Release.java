package dev.larder.it.compat;

import dev.larder.it.harness.Rig;
import java.time.Duration;
import org.junit.jupiter.api.extension.BeforeAllCallback;
import org.junit.jupiter.api.extension.ExtensionContext;

/** Builds the released commits before a test class, or finds them built by an earlier run. */
final class Release implements BeforeAllCallback {
  @Override
  public void beforeAll(ExtensionContext context) {
    String script = Rig.root().resolve("scripts/build-release.sh").toString();
    // Failsafe names the repository that this build uses, which holds the plugins already.
    String repository = "-Dmaven.repo.local=" + System.getProperty("localRepository");
    try (Rig rig = new Rig()) {
      for (Build release : Build.releases()) {
        rig.shell()
            .within(Duration.ofMinutes(10))
            .exec(script, release.commit(), release.checkout().toString(), repository)
            .ok();
      }
    }
  }
}
