package dev.larder.server.archive;

import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/** Sums up events that are dropped from the log, so that a restore can say what it cannot know. */
final class Gaps {
  private static final int MOST = 64;

  private Gaps() {}

  /** A few gaps that cover all these events. Each has the time of one of them. */
  static List<Event> covering(Collection<Event> dropped) {
    Map<String, Event> gaps = new HashMap<>();
    for (Event event : dropped) {
      add(gaps, event.path(), event.time());
      if (event.hasTwoPaths()) {
        // Events are told apart by their times.
        add(gaps, event.other(), event.time() + 1);
      }
    }
    while (gaps.size() > MOST) {
      int depth = gaps.keySet().stream().mapToInt(Gaps::depthOf).max().orElseThrow();
      for (Event gap : List.copyOf(gaps.values())) {
        if (depthOf(gap.path()) == depth) {
          gaps.remove(gap.path());
          add(gaps, EventPaths.parent(gap.path()), gap.time());
        }
      }
    }
    return new ArrayList<>(gaps.values());
  }

  private static void add(Map<String, Event> gaps, String path, long time) {
    gaps.merge(
        path,
        Event.of(time, Event.Kind.GAP, "", path),
        (one, two) -> one.time() > two.time() ? one : two);
  }

  private static int depthOf(String path) {
    return (int) path.chars().filter(letter -> letter == '/').count();
  }
}
