package dev.larder.protocol.journal;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Name;
import org.junit.jupiter.api.Test;

class ConflictNamesTest {
  private static final String MARK = ".conflict-a_b-19700101-000001";

  private final ConflictNames names = new ConflictNames("a/b", 1_000_000_000);

  @Test
  void theMarkGoesBeforeTheExtension() {
    assertThat(names.of(Name.of("a.tar.gz"), 1)).hasToString("a.tar" + MARK + ".gz");
    assertThat(names.of(Name.of(".profile"), 1)).hasToString(".profile" + MARK);
    assertThat(names.of(Name.of("a.c"), 2)).hasToString("a" + MARK + "-2.c");
  }

  @Test
  void aLongNameIsShortenedBetweenCharacters() {
    byte[] copy = names.of(Name.of("x" + "é".repeat(125) + ".txt"), 1).bytes();
    assertThat(new String(copy, UTF_8)).isEqualTo("x" + "é".repeat(110) + MARK + ".txt");
  }

  @Test
  void anyHostAndTimeMakeAName() {
    assertThat(new ConflictNames("", Long.MIN_VALUE).of(Name.of("a"), 1).toString())
        .contains("unknown");
    assertThat(
            new ConflictNames("\0".repeat(999), Long.MAX_VALUE)
                .of(Name.of("." + "x".repeat(254)), 9)
                .bytes())
        .hasSize(Name.MAX_LENGTH);
  }
}
