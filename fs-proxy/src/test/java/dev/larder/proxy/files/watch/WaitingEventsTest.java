package dev.larder.proxy.files.watch;

import static dev.larder.proxy.files.watch.DifferenceTest.entry;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.proxy.files.inode.DirEntry;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.junit.jupiter.api.Test;

class WaitingEventsTest {
  private static final DirEntry OLD = entry("old");
  private static final DirEntry NEW = entry("new");
  private static final Event MOVED = new Event.Moved(OLD, NEW, false);
  private static final Event MOVED_IN = new Event.Created(NEW, false, true, Set.of());

  private final Map<DirEntry, Long> numbers = new HashMap<>(Map.of(NEW, 1L));
  private final List<Event> sent = new ArrayList<>();
  private long now;
  private int tries;
  private final WaitingEvents waiting =
      new WaitingEvents(entry -> numbers.getOrDefault(entry, 0L), () -> now);

  @Test
  void eachEventOfANameOutlastsAnHourOfUseAndComesOnce() {
    Event closed = new Event.Touched(NEW, Set.of(Event.Touch.CLOSE_WRITE));
    List.of(MOVED_IN, closed, closed).forEach(waiting::add);
    pass(Duration.ofHours(1), List.of(NEW));
    assertThat(tries).isLessThan(400);
    pass(Duration.ofMinutes(2), List.of());
    assertThat(sent).containsExactly(MOVED_IN, closed);
    assertThat(waiting.pause()).isEqualTo(Wakeup.NEVER);
  }

  @Test
  void aMoveStaysWholeForAWhileAndThenItsOldNameGoesAhead() {
    waiting.add(MOVED);
    pass(Duration.ofSeconds(1), List.of(NEW));
    assertThat(sent).isEmpty();
    pass(Duration.ofSeconds(5), List.of(NEW));
    pass(Duration.ofSeconds(5), List.of());
    assertThat(sent).containsExactly(new Event.Deleted(OLD, false), MOVED_IN);
  }

  @Test
  void aNameThatHasANewFileIsNotSaidToBeGone() {
    numbers.put(OLD, 2L);
    waiting.add(MOVED);
    waiting.add(new Event.Deleted(OLD, false));
    pass(Duration.ofSeconds(1), List.of());
    assertThat(sent).containsExactly(MOVED_IN);
  }

  @Test
  void ofAMoveWhoseFileHasGoneTheOldNameIsStillTold() {
    waiting.add(MOVED);
    numbers.remove(NEW);
    pass(Duration.ofSeconds(1), List.of());
    assertThat(sent).containsExactly(new Event.Deleted(OLD, false));
  }

  private void pass(Duration time, List<DirEntry> inUse) {
    long end = now + time.toMillis();
    while (waiting.pause() <= end - now) {
      now += waiting.pause();
      waiting.retryDue(
          event -> {
            tries++;
            if (event.entries().stream().anyMatch(inUse::contains)) {
              return List.of(event);
            }
            sent.add(event);
            return List.of();
          });
    }
    now = end;
  }
}
