package dev.larder.proxy.files.commit;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.proxy.files.writeback.LinkState;
import java.util.List;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.EnumSource;

class RouteTest {
  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
      # change    | online, guarded | online, unguarded | catching up | offline
        NEVER     | SEND            | SEND              | SEND        | SEND
        OFFLINE   | SEND            | SEND              | LOG         | LOG
        GUARDED   | LOG             | SEND              | LOG         | LOG
        UNGUARDED | SEND            | LOG               | LOG         | LOG
        ALWAYS    | LOG             | LOG               | LOG         | LOG
      """)
  void withWriteBack(
      Route.Loggable change, Route guarded, Route unguarded, Route catchingUp, Route offline) {
    for (boolean isDeferrable : List.of(false, true)) {
      assertThat(Route.choose(change, isDeferrable, true, LinkState.ONLINE, true))
          .isEqualTo(guarded);
      assertThat(Route.choose(change, isDeferrable, true, LinkState.ONLINE, false))
          .isEqualTo(unguarded);
      for (boolean isGuarded : List.of(false, true)) {
        assertThat(Route.choose(change, isDeferrable, true, LinkState.CATCHING_UP, isGuarded))
            .isEqualTo(catchingUp);
        assertThat(Route.choose(change, isDeferrable, true, LinkState.OFFLINE, isGuarded))
            .isEqualTo(offline);
      }
    }
  }

  @ParameterizedTest
  @EnumSource
  void withoutWriteBackNothingIsLogged(Route.Loggable change) {
    for (LinkState state : LinkState.values()) {
      assertThat(Route.choose(change, true, false, state, true)).isEqualTo(Route.DEFER);
      assertThat(Route.choose(change, false, false, state, true)).isEqualTo(Route.SEND);
    }
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
      # KiB  | changed | what else holds        | loggable
        4    | 4       | fits                   | GUARDED
        4    | 4       | fits awaited           | GUARDED
        4    | 4       | fits awaited empty     | OFFLINE
        4    | 4       | fits locked            | GUARDED
        4    | 4       | fits awaited locked    | OFFLINE
        4096 | 4096    | fits                   | GUARDED
        4096 | 4096    | fits awaited           | OFFLINE
        4096 | 4       | fits                   | OFFLINE
        4096 | 4       | fits awaited refused   | GUARDED
        4096 | 4096    | refused                | OFFLINE
        4096 | 4       | fits absence awaited   | ALWAYS
        4096 | 4096    | absence                | UNGUARDED
      """)
  void content(long kibibytes, long changed, String facts, Route.Loggable expected) {
    Route.Content content =
        new Route.Content(
            kibibytes << 10,
            changed << 10,
            facts.contains("fits"),
            facts.contains("absence"),
            facts.contains("awaited"),
            facts.contains("locked"),
            facts.contains("empty"),
            facts.contains("refused"));
    assertThat(content.loggable()).isEqualTo(expected);
  }
}
