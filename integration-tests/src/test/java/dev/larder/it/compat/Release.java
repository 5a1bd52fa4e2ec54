package dev.larder.it.compat;

import dev.larder.it.harness.Rig;
import java.nio.file.Path;
import java.time.Duration;
import org.junit.jupiter.api.extension.BeforeAllCallback;
import org.junit.jupiter.api.extension.ExtensionContext;

/** Builds the released commit before a test class, or finds it built by an earlier run. */
final class Release implements BeforeAllCallback {
  private static final String COMMIT = "53233026734577f9a88b54b61ec323600f82258d";

  static final Path CHECKOUT = Rig.root().resolve("integration-tests/target/release");

  @Override
  public void beforeAll(ExtensionContext context) {
    String script = Rig.root().resolve("scripts/build-release.sh").toString();
    // Failsafe names the repository that this build uses, which holds the plugins already.
    String repository = "-Dmaven.repo.local=" + System.getProperty("localRepository");
    try (Rig rig = new Rig()) {
      rig.shell()
          .within(Duration.ofMinutes(10))
          .exec(script, COMMIT, CHECKOUT.toString(), repository)
          .ok();
    }
  }
}
