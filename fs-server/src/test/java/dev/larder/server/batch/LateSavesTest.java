package dev.larder.server.batch;

import static org.assertj.core.api.Assertions.assertThat;

import java.time.Duration;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class LateSavesTest {
  /** The times are hours. */
  @ParameterizedTest(name = "{0}")
  @CsvSource({
    "never read, 10, 10, 10, 12, false",
    "first read after the save, 13, 10, 10, 12, true",
    "read after the save and then renamed, 13, 10, 14, 12, true",
    "read before the save so that a later read may not show, 11, 10, 10, 12, true",
    "read days before the save so that a later read would show, 11, 10, 10, 60, false",
    "unpacked with an old mtime and never read, 10, 1, 10, 12, false"
  })
  void theAtimeTellsWhetherTheOldVersionMayHaveBeenBuilt(
      String story, int atime, int mtime, int ctime, int saved, boolean expected) {
    assertThat(LateSaves.mayHaveBeenRead(nanos(atime), nanos(mtime), nanos(ctime), nanos(saved)))
        .as(story)
        .isEqualTo(expected);
  }

  private static long nanos(int hours) {
    return Duration.ofHours(hours).toNanos();
  }
}
