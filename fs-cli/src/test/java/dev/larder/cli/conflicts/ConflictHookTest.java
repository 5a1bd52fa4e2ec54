package dev.larder.cli.conflicts;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class ConflictHookTest {
  @Test
  void quotesAndBackslashesMakeWords() {
    assertThat(ConflictHook.parse(" notify-send 'A conflict:' a\\ b\"c d\" '' ").words())
        .containsExactly("notify-send", "A conflict:", "a bc d", "");
    assertThat(ConflictHook.parse("sh -c 'echo \"$1\" >> log' sh").words())
        .containsExactly("sh", "-c", "echo \"$1\" >> log", "sh");
  }

  @Test
  void aRelativeProgramIsFoundFromWhereTheMountWasStarted() {
    assertThat(ConflictHook.parse("./tell").words().get(0)).startsWith("/").endsWith("/tell");
  }

  @ParameterizedTest
  @ValueSource(strings = {"", " ", "''", "a;", "a >", "a | b", "echo $1", "a `b`", "a 'open"})
  void whatOnlyAShellCouldRunIsRefused(String command) {
    assertThatThrownBy(() -> ConflictHook.parse(command))
        .isInstanceOf(IllegalArgumentException.class);
  }
}
