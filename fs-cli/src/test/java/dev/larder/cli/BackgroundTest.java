package dev.larder.cli;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class BackgroundTest {
  @ParameterizedTest
  @CsvSource({
    "-f, false",
    "-vf, false",
    "-fv, false",
    "-vh, false",
    "-v, true",
    "-ofsname=f, true"
  })
  void shortFlagsMayBeJoined(String flag, boolean goesToTheBackground) {
    assertThat(Background.isWantedFor(new String[] {"mount", flag, "host", "dir"}))
        .isEqualTo(goesToTheBackground);
  }
}
