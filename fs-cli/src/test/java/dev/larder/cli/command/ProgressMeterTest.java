package dev.larder.cli.command;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.cli.control.Tally;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class ProgressMeterTest {
  private static final Tally HALF = new Tally(1234, 56789, 512L << 20, 1L << 30);

  @Test
  void theLineNeverReachesTheLastColumn() {
    for (int columns = 1; columns < 100; columns++) {
      assertThat(ProgressMeter.line(HALF, "changes", columns).length()).isLessThan(columns);
    }
  }

  @ParameterizedTest
  @CsvSource({
    "80, [##########----------] 50%  512.0 MiB of 1.0 GiB  1234/56789 files",
    "40, [#####------] 50%  512.0 MiB of 1.0 GiB",
    "20, [######-------] 50%",
    "6, 50%"
  })
  void aNarrowTerminalGetsLess(int columns, String line) {
    assertThat(ProgressMeter.line(HALF, "files", columns)).isEqualTo(line);
  }
}
