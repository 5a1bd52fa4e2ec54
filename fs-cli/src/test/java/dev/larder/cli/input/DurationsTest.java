package dev.larder.cli.input;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.time.Duration;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class DurationsTest {
  @ParameterizedTest
  @CsvSource({
    "30, 30000",
    "0.5, 500",
    "500ms, 500",
    "30 S, 30000",
    "2m, 120000",
    "2 min, 120000",
    "1h, 3600000",
    "1m30s, 90000",
    "1h 2min 3.5s, 3723500",
    "1d, 86400000"
  })
  void reads(String typed, long millis) {
    assertThat(Durations.parse(typed)).isEqualTo(Duration.ofMillis(millis));
  }

  @ParameterizedTest
  @CsvSource({
    "soon, not a duration",
    "-3, not a duration",
    "3 weeks, not a duration",
    "1h30, not a duration",
    "30s1m, not a duration",
    "1m30s!, not a duration",
    "1.2.3, not a duration",
    "0, out of range",
    "99999999999999999999h, out of range"
  })
  void namesTheCauseOfARefusal(String typed, String cause) {
    assertThatThrownBy(() -> Durations.parse(typed)).hasMessageContainingAll(typed, cause);
  }
}
