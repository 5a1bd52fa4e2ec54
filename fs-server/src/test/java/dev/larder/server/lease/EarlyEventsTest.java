package dev.larder.server.lease;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Name;
import java.util.List;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

class EarlyEventsTest {
  private final EarlyEvents early = new EarlyEvents(0);

  @Test
  void onlyTheFirstWriteAndItsCloseCount() {
    List<Inotify.Event> close = List.of(event(Inotify.CLOSE_WRITE, "f"));
    assertThat(early.pick(close, 0)).isEmpty();
    List<Inotify.Event> write = List.of(event(Inotify.MODIFY, "f"));
    assertThat(early.pick(write, 0)).isEqualTo(write);
    assertThat(early.pick(write, 0)).isEmpty();
    assertThat(early.pick(close, 0)).isEqualTo(close);
    assertThat(early.pick(close, 0)).isEmpty();
  }

  @Test
  void aHostThatNeverRestsGetsOnlyItsAllowance() {
    assertThat(early.pick(arrivals(EarlyEvents.MOST_AT_ONCE + 1), 3_600_000)).isEmpty();
    assertThat(early.pick(arrivals(EarlyEvents.MOST_AT_ONCE), 3_600_000)).isNotEmpty();
    long later = 3_600_000 + EarlyEvents.MILLIS_FOR_EACH;
    assertThat(early.pick(arrivals(1), later - 1)).isEmpty();
    assertThat(early.pick(arrivals(2), later)).isEmpty();
    assertThat(early.pick(arrivals(1), later)).hasSize(1);
  }

  private static List<Inotify.Event> arrivals(int count) {
    return IntStream.range(0, count).mapToObj(i -> event(Inotify.MOVED_TO, "f" + i)).toList();
  }

  private static Inotify.Event event(int mask, String name) {
    return new Inotify.Event(1, mask, 0, Name.of(name));
  }
}
