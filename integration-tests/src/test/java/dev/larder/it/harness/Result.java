package dev.larder.it.harness;

/** How a command ended. */
public record Result(String command, int exitCode, String stdout, String stderr) {

  /** Fails the test unless the command succeeded; returns its output without trailing space. */
  public String ok() {
    if (exitCode != 0) {
      throw new AssertionError(toString());
    }
    return stdout.stripTrailing();
  }

  @Override
  public String toString() {
    return "exit %d from: %s%n--- stdout%n%s%n--- stderr%n%s"
        .formatted(exitCode, command, stdout, stderr);
  }
}
