package dev.larder.cli.input;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.proxy.remote.BandwidthLimit;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class RatesTest {
  @ParameterizedTest
  @CsvSource({
    "1M, 1048576, 1048576",
    "500K:2MB/s, 512000, 2097152",
    "1k : OFF, 1024, 0",
    "off, 0, 0",
    "0:1.5K, 0, 1536"
  })
  void readsOneRateOrTwo(String text, long up, long down) {
    assertThat(Rates.parse(text)).isEqualTo(new BandwidthLimit(up, down));
  }

  @ParameterizedTest
  @CsvSource({
    "1M:2M:3M, not UP or",
    "1M:, not a rate",
    "fast, not a rate",
    "99E, not a rate",
    "0.5, add a unit",
    "-1M, not a rate",
    "10, add a unit",
    "8Mbit, counts bits",
    "8Mb/s, counts bits"
  })
  void saysWhatIsWrong(String text, String message) {
    assertThatThrownBy(() -> Rates.parse(text)).hasMessageContaining(message);
  }
}
