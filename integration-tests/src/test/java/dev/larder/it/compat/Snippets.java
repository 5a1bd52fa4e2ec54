package dev.larder.it.compat;

import dev.larder.it.harness.Job;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Shell;
import java.nio.file.Path;
import java.time.Duration;

/** Runs Python that has what {@code probe.py} defines, and {@code pause()}. */
final class Snippets {
  static final Duration PATIENCE = Duration.ofSeconds(60);

  private static final String PRELUDE =
      """
      from probe import *
      def pause(name):
          print(name)
          input()
      """;

  private final Shell shell;

  /** A and B are two views of the directory E of the export. */
  Snippets(Rig rig, Path a, Path b, Path export) {
    shell =
        rig.shell()
            .with("A", a)
            .with("B", b)
            .with("E", export)
            .with("L", rig.dir("local"))
            .with("PYTHONPATH", Rig.root().resolve("integration-tests/src/test/python"));
  }

  void run(String snippet) {
    shell.python(PRELUDE + snippet);
  }

  /** At {@code pause(name)}, the snippet prints the name and waits to be sent a line. */
  Job start(String snippet) {
    return shell.startPython(PRELUDE + snippet);
  }
}
