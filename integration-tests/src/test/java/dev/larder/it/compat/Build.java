package dev.larder.it.compat;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import java.nio.file.Path;
import java.util.List;

/** A build of Larder. A test that uses a released one must be extended with {@link Release}. */
enum Build {
  /** Protocol 1, before write-back. */
  FIRST("53233026734577f9a88b54b61ec323600f82258d"),
  /** Protocol 2, with journals, ledgers and mounting over ssh. */
  SECOND("8120e9174c6c9fdce83ae84bd71532508cdef844"),
  TODAY("");

  private final String commit;

  Build(String commit) {
    this.commit = commit;
  }

  static List<Build> releases() {
    return List.of(FIRST, SECOND);
  }

  String commit() {
    return commit;
  }

  Path checkout() {
    return this == TODAY
        ? Rig.root()
        : Rig.root().resolve("integration-tests/target/release-" + commit.substring(0, 7));
  }

  Path launcher() {
    return checkout().resolve("bin/larder");
  }

  Launch launch() {
    return Launch.DEFAULT.andLauncher(launcher());
  }

  /** The jar of the command, whose manifest names all the others. */
  Path jar() {
    return checkout().resolve("fs-cli/target/larder.jar");
  }
}
