package dev.larder.cli.input;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class ListenAddressesTest {
  @ParameterizedTest
  @CsvSource({
    "7805, 127.0.0.1:7805",
    ":7805, 0.0.0.0:7805",
    "*:7805, 0.0.0.0:7805",
    "0.0.0.0, 0.0.0.0:7733",
    "0, 0:7733",
    "::1, [::1]:7733",
    "localhost:0, localhost:0"
  })
  void reads(String typed, String meant) {
    assertThat(ListenAddresses.parse(typed)).hasToString(meant);
  }

  @ParameterizedTest
  @ValueSource(strings = {"78050", ":78050", ":"})
  void refusesWhatIsNoPort(String typed) {
    assertThatThrownBy(() -> ListenAddresses.parse(typed)).hasMessageContaining("not an address");
  }
}
