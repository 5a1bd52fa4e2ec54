package dev.larder.cli.input;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;

import java.time.Instant;
import java.time.ZonedDateTime;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class MomentTest {
  /** The day on which the clocks went back. */
  private static final ZonedDateTime NOW =
      ZonedDateTime.parse("2026-10-25T12:00+01:00[Europe/Berlin]");

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          10m | 2026-10-25T10:50:00Z
          1h30m ago | 2026-10-25T09:30:00Z
          20d | 2026-10-05T11:00:00Z
          Yesterday | 2026-10-24T10:00:00Z
          yesterday 9:05 | 2026-10-24T07:05:00Z
          today 11:00 | 2026-10-25T10:00:00Z
          2026-01-31 14:00 | 2026-01-31T13:00:00Z
          2026-01-31T14:00:05.25Z | 2026-01-31T14:00:05.250Z
          2026-01-31T14:00:05,123456789-05:00 | 2026-01-31T19:00:05.123456789Z
          2026-01-31 14:00:05 +0530 | 2026-01-31T08:30:05Z
          20260131T140005Z | 2026-01-31T14:00:05Z
          2026-10-25 02:30+02:00 | 2026-10-25T00:30:00Z
          """)
  void aTimeMeansOneMoment(String typed, Instant expected) {
    Moment moment = Moment.parse(typed, NOW);
    assertThat(
            moment.isAgo()
                ? NOW.toInstant().minusNanos(moment.nanos())
                : Instant.EPOCH.plusNanos(moment.nanos()))
        .isEqualTo(expected);
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          2026-10-25 02:30 | came twice; add +02:00 or +01:00
          2026-03-29 02:30 | clocks went forward
          2026-01-31 | whole day
          14:00 | no day
          01/02/2026 14:00 | order of its parts
          10 | no unit
          3M | months
          2026-02-30 14:00 | not a time that exists
          9999-01-01 14:00 | not a time that exists
          -5m | not a time
          soon | not a time
          """)
  void anythingElseIsRefusedWithTheReason(String typed, String reason) {
    assertThatIllegalArgumentException()
        .isThrownBy(() -> Moment.parse(typed, NOW))
        .withMessageContaining(reason);
  }
}
