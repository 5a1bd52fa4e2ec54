package dev.larder.server.archive;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class EvictionTest {
  private final List<Event> events = new ArrayList<>();
  private final Map<Event, Long> sizes = new HashMap<>();
  private long time;

  @ParameterizedTest
  @ValueSource(
      strings = {
        "/p/src/app",
        "/p/src/%d.o",
        "/p/src/out.%d",
        "/p/generated/%d/x.c",
        "/p/pkg%d/node_modules/x.c"
      })
  void churnLeavesTheOldestVersionOfALargerSourceFile(String pattern) {
    Event source = add("/p/src/main.c", 50, 1);
    for (int n = 0; n < 1000; n++) {
      add(pattern.formatted(n), 10, 1);
    }
    assertThat(choose(9000)).hasSize(900).doesNotContain(source);
  }

  @Test
  void ofOneFileTheBriefVersionsGoFirst() {
    add("/f", 1, 1);
    Event brief = add("/f", 1, 1);
    add("/f", 1, 3600);
    Event briefToo = add("/f", 1, 2);
    add("/f", 1, 1);
    assertThat(choose(2)).containsExactly(brief, briefToo);
    assertThat(choose(100)).hasSize(5);
  }

  @Test
  void aFewGapsCoverWhatIsDroppedAndNotItsNeighbours() {
    for (int n = 0; n < 1000; n++) {
      add("/p/deps/%d/x".formatted(n), 1, 1);
    }
    assertThat(Gaps.covering(events))
        .containsExactly(Event.of(time, Event.Kind.GAP, "", "/p/deps"));
  }

  private Event add(String path, long size, long after) {
    time += after;
    Event event = Event.of(time, Event.Kind.OVERWRITTEN, "", path);
    events.add(event);
    sizes.put(event, size);
    return event;
  }

  private List<Event> choose(long excess) {
    return Eviction.choose(events, event -> sizes.getOrDefault(event, 0L), excess);
  }
}
