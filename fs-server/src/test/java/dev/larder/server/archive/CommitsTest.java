package dev.larder.server.archive;

import static java.nio.charset.StandardCharsets.US_ASCII;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Mode;
import dev.larder.protocol.RemotePath;
import dev.larder.server.archive.Commits.Verdict;
import java.time.Duration;
import java.util.Collections;
import java.util.List;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

class CommitsTest {
  private static final String SQLITE = "SQLite format 3\0";

  private final Commits commits = new Commits();
  private long now = Duration.ofDays(20_000).toNanos();

  @Test
  void anHourOfCommitsLeavesAboutTenVersions() {
    List<Verdict> verdicts = patch("db", SQLITE, 1800, Duration.ofSeconds(2));
    assertThat(verdicts).startsWith(Verdict.WHOLE).doesNotContain(Verdict.AS_USUAL);
    assertThat(Collections.frequency(verdicts, Verdict.WHOLE)).isEqualTo(10);
    assertThat(patch("db-journal", "", 50, Duration.ofMillis(1))).containsOnly(Verdict.NOTHING);
  }

  @Test
  void anyFileThatIsPatchedWithoutPauseCountsAsADatabase() {
    assertThat(patch("slow", "", 100, Duration.ofSeconds(2))).containsOnly(Verdict.AS_USUAL);
    List<Verdict> verdicts = patch("fast", "", 100, Duration.ofMillis(1));
    assertThat(verdicts.get(31)).isEqualTo(Verdict.WHOLE);
    assertThat(verdicts.subList(32, 100)).containsOnly(Verdict.NOTHING);
  }

  @Test
  void aNameAloneMakesNoJournal() {
    assertThat(patch("travel-journal", "Dear diary", 3, Duration.ofMillis(1)))
        .containsOnly(Verdict.AS_USUAL);
  }

  private List<Verdict> patch(String name, String start, int times, Duration pause) {
    RemotePath path = RemotePath.of(name.getBytes(US_ASCII));
    return IntStream.range(0, times)
        .mapToObj(
            unused -> {
              FileState before = new FileState(1, Mode.FILE, 1, 0, 0, 8192, now, now);
              now += pause.toNanos();
              return commits.ofOverwrite(path, before, true, now, () -> start.getBytes(US_ASCII));
            })
        .toList();
  }
}
