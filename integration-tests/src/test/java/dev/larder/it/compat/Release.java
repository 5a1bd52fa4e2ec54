package dev.larder.it.compat;

import dev.larder.it.harness.Job;
import dev.larder.it.harness.Rig;
import java.time.Duration;
import java.util.List;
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
      List<Job> builds =
          Build.releases().stream()
              .map(
                  release ->
                      List.of(script, release.commit(), release.checkout().toString(), repository))
              .map(rig.shell()::spawn)
              .toList();
      builds.forEach(build -> build.await(Duration.ofMinutes(10)).ok());
    }
  }
}
