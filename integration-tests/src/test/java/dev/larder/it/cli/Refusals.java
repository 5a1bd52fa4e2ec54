package dev.larder.it.cli;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Result;

/** What every failure of the command looks like. */
final class Refusals {
  private Refusals() {}

  /** One line with these words, no Java in it, and this exit code. */
  static void assertRefused(Result result, int exitCode, String... words) {
    assertThat(result.stderr())
        .as("%s", result)
        .hasLineCount(1)
        .startsWith("larder: ")
        .contains(words)
        .doesNotContain("Exception", "java.");
    assertThat(result.exitCode()).as("%s", result).isEqualTo(exitCode);
  }
}
