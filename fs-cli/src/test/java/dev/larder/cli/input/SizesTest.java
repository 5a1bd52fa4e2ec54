package dev.larder.cli.input;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class SizesTest {
  @ParameterizedTest
  @ValueSource(
      strings = {"10G", "10g", "10GiB", "10 gb", " 10 Gi ", "10\u00a0GB", "10240M", "10737418240"})
  void everySpellingIsBinary(String typed) {
    assertThat(Sizes.parse(typed)).isEqualTo(10L << 30);
  }

  @ParameterizedTest
  @CsvSource({
    "0, 0",
    "1.5K, 1536",
    ".5M, 524288",
    "7 bytes, 7",
    "7B, 7",
    "7E, 8070450532247928832"
  })
  void readsFractionsAndBytes(String typed, long bytes) {
    assertThat(Sizes.parse(typed)).isEqualTo(bytes);
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      value = {
        "''|not a size",
        "-1G|not a size",
        "G|not a size",
        "10X|not a size",
        "1e9|not a size",
        "1,500M|no comma",
        "8E|too large"
      })
  void namesTheCauseOfARefusal(String typed, String cause) {
    assertThatThrownBy(() -> Sizes.parse(typed)).hasMessageContainingAll(typed, cause);
  }

  @ParameterizedTest
  @CsvSource({
    "0, 0 B",
    "1023, 1023 B",
    "1024, 1.0 KiB",
    "1048575, 1.0 MiB",
    "9223372036854775807, 8.0 EiB"
  })
  void formats(long bytes, String text) {
    assertThat(Sizes.format(bytes)).isEqualTo(text);
  }
}
