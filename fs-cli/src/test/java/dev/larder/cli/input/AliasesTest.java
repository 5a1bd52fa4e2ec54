package dev.larder.cli.input;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.List;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class AliasesTest {
  @ParameterizedTest
  @CsvSource({
    "umount /m, unmount /m",
    "version, --version",
    "help, --help",
    "help help, --help",
    "help mount, mount --help",
    "help umount, unmount --help",
    "help key add, key add --help",
    "help mont, mont",
    "unmount help, unmount help"
  })
  void expands(String typed, String meant) {
    assertThat(Aliases.expand(typed.split(" ", -1), List.of("mount", "unmount", "key")))
        .containsExactly(meant.split(" ", -1));
  }
}
