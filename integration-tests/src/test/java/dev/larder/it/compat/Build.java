package dev.larder.it.compat;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import java.nio.file.Path;

/** One of the two builds of Larder. A test that uses them must be extended with {@link Release}. */
enum Build {
  RELEASED(Release.CHECKOUT),
  TODAY(Rig.root());

  private final Path checkout;

  Build(Path checkout) {
    this.checkout = checkout;
  }

  Path launcher() {
    return checkout.resolve("bin/larder");
  }

  Launch launch() {
    return Launch.DEFAULT.andLauncher(launcher());
  }

  /** The jar of the command, whose manifest names all the others. */
  Path jar() {
    return checkout.resolve("fs-cli/target/larder.jar");
  }
}
