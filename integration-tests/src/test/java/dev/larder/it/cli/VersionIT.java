package dev.larder.it.cli;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Rig;
import dev.larder.protocol.Build;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

class VersionIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void theCommandThePackagesAndTheServersWelcomeHaveOneVersion() {
    assertThat(rig.shell().larder("--version").ok()).isEqualTo("larder " + Build.VERSION);
    assertThat(Rig.root().resolve("pom.xml"))
        .content()
        .containsIgnoringWhitespaces(
            "<artifactId>larder</artifactId> <version>" + Build.VERSION + "</version>");
  }
}
