package dev.larder.cli.ssh;

import static org.assertj.core.api.Assertions.assertThat;

import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class LoginPaceTest {
  @TempDir Path shared;
  private long now = 1_000_000_000;

  @ParameterizedTest
  @CsvSource({"1, UNANSWERED", "7, UNANSWERED", "1, ACCEPTED", "3, UNUSABLE"})
  void mountsTogetherLeaveTheUserAConnectionUnderUfw(int mounts, Outcome outcome) {
    List<Long> logins = keepTrying(paces(mounts), outcome, 1, 200);
    assertThat(mostWithin(logins, 30)).isBetween(3, 4);
  }

  @ParameterizedTest
  @CsvSource({"1, 1", "1, 2", "1, 3", "6, 1", "6, 2"})
  void refusalsStayBelowFail2ban(int mounts, int failuresEach) {
    List<Long> logins = keepTrying(paces(mounts), Outcome.REFUSED, failuresEach, 1300);
    assertThat(mostWithin(logins, 600) * failuresEach).isLessThan(5);
    assertThat(logins).hasSizeGreaterThan(2);
  }

  @Test
  void aShortOutageLeavesEveryMountATurnForTheReturn() {
    List<LoginPace> paces = paces(3);
    assertThat(keepTrying(paces, Outcome.UNANSWERED, 1, 3)).hasSize(1);
    assertThat(keepTrying(paces, Outcome.ACCEPTED, 1, 1)).hasSize(3);
  }

  @Test
  void aMountWithoutARouteTriesOften() {
    assertThat(keepTrying(paces(1), Outcome.NO_ROUTE, 1, 60)).hasSizeGreaterThan(29);
  }

  @Test
  void aHostThatWasDownIsTriedEveryTenSecondsAndAtOnceOnAnotherNetwork() {
    LoginPace pace = paces(1).get(0);
    assertThat(keepTrying(List.of(pace), Outcome.UNANSWERED, 1, 305)).hasSizeGreaterThan(30);
    assertThat(pace.tryBegin()).isPositive();
    pace.networkChanged();
    assertThat(pace.tryBegin()).isZero();
  }

  @Test
  void oneMountsRefusalsDoNotHoldUpAnotherAfterTheUserHasLoggedIn() {
    keepTrying(paces(1), Outcome.REFUSED, 1, 200);
    LoginPace other = paces(1).get(0);
    assertThat(other.tryBegin()).isPositive();
    other.begin();
    other.end(Outcome.ACCEPTED, 0);
    assertThat(other.tryBegin()).isZero();
  }

  @Test
  void aClockThatIsSetBackProlongsNoPause() {
    LoginPace pace = paces(1).get(0);
    keepTrying(List.of(pace), Outcome.UNANSWERED, 1, 60);
    now -= 3_600_000;
    assertThat(pace.tryBegin()).isLessThanOrEqualTo(10_000);
  }

  @Test
  void aMountKeepsItsPaceWithoutTheFile() {
    LoginPace pace = new LoginPace(new LoginLog(shared.resolve("missing"), "host"), () -> now);
    assertThat(mostWithin(keepTrying(List.of(pace), Outcome.ACCEPTED, 1, 100), 30)).isEqualTo(4);
  }

  private List<LoginPace> paces(int mounts) {
    return Stream.generate(() -> new LoginPace(new LoginLog(shared, "host"), () -> now))
        .limit(mounts)
        .toList();
  }

  /** Returns the times of the logins. */
  private List<Long> keepTrying(List<LoginPace> paces, Outcome outcome, int failures, int seconds) {
    List<Long> logins = new ArrayList<>();
    for (int second = 0; second < seconds; second++, now += 1000) {
      for (LoginPace pace : paces) {
        if (pace.tryBegin() == 0) {
          logins.add(now);
          pace.end(outcome, failures);
        }
      }
    }
    return logins;
  }

  private static int mostWithin(List<Long> times, int seconds) {
    return times.stream()
        .mapToInt(
            from ->
                (int)
                    times.stream().filter(at -> at >= from && at <= from + 1000L * seconds).count())
        .max()
        .orElseThrow();
  }
}
