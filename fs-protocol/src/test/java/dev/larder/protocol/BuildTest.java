package dev.larder.protocol;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class BuildTest {
  @ParameterizedTest
  @CsvSource({
    "0.9.0 2030-01-01T00:00:00Z, 0.10.0 2020-01-01T00:00:00Z",
    "0.2.0 2026-01-31T23:59:59Z, 0.2.0 2026-02-01T00:00:00Z",
    "0.2.0, 0.2.0 2026-02-01T00:00:00Z",
    "nonsense, 0.2.0"
  })
  void buildsAreOrderedByVersionAndThenByTime(String older, String newer) {
    assertThat(Build.compare(older, newer)).isNegative();
    assertThat(Build.compare(newer, older)).isPositive();
    assertThat(Build.compare(newer, newer)).isZero();
  }
}
