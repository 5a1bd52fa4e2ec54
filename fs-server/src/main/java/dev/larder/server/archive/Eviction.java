package dev.larder.server.archive;

import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.PriorityQueue;
import java.util.Set;
import java.util.function.ToLongFunction;
import java.util.stream.IntStream;

/**
 * Chooses what history gives up, so that churn pushes out only churn. Each victim is found by going
 * from the root into whatever takes the most room: the directory, then the files of one extension,
 * then the file. Of that file's versions the briefest goes, and the first and the last stay
 * longest.
 */
final class Eviction {
  private static final class Branch {
    final Map<String, Branch> byName = new HashMap<>();
    final PriorityQueue<Branch> heaviest =
        new PriorityQueue<>(1, Comparator.comparingLong(branch -> -branch.weight));
    final Deque<Event> events = new ArrayDeque<>(1);
    long weight;
  }

  /** Directories whose files a tool makes again. */
  private static final Set<String> REBUILT =
      Set.of(
          "node_modules",
          "target",
          "build",
          "dist",
          "out",
          "__pycache__",
          ".cache",
          ".venv",
          "venv",
          ".gradle",
          ".next",
          ".tox");

  private static final int REBUILT_WEIGHT = 64;

  private final ToLongFunction<Event> sizes;
  private final Branch root = new Branch();

  private Eviction(ToLongFunction<Event> sizes) {
    this.sizes = sizes;
  }

  /** Events that together take at least {@code excess}, or all. They come oldest first. */
  static List<Event> choose(List<Event> events, ToLongFunction<Event> sizes, long excess) {
    Eviction eviction = new Eviction(sizes);
    events.forEach(eviction::add);
    order(eviction.root);
    List<Event> victims = new ArrayList<>();
    for (long left = excess; left > 0 && eviction.root.weight > 0; ) {
      Event victim = eviction.take(eviction.root);
      victims.add(victim);
      left -= sizes.applyAsLong(victim);
    }
    return victims;
  }

  private void add(Event event) {
    List<String> keys = new ArrayList<>(EventPaths.names(EventPaths.parent(event.path())));
    String name = EventPaths.last(event.path());
    int dot = name.lastIndexOf('.');
    // No name has a slash. Numbered files, as of a rotated log, are of one kind.
    keys.add("/" + (dot <= 0 ? "" : name.substring(dot).replaceAll("\\d", "")));
    keys.add(name);
    long weight = weightOf(event);
    Branch branch = root;
    branch.weight += weight;
    for (String key : keys) {
      branch = branch.byName.computeIfAbsent(key, unused -> new Branch());
      branch.weight += weight;
    }
    branch.events.add(event);
  }

  private long weightOf(Event event) {
    boolean isRebuilt =
        EventPaths.names(EventPaths.parent(event.path())).stream().anyMatch(REBUILT::contains);
    return Math.max(1, sizes.applyAsLong(event)) * (isRebuilt ? REBUILT_WEIGHT : 1);
  }

  private static void order(Branch branch) {
    branch.byName.values().forEach(Eviction::order);
    branch.heaviest.addAll(branch.byName.values());
    branch.byName.clear();
    List<Event> all = List.copyOf(branch.events);
    branch.events.clear();
    IntStream.range(0, all.size())
        .boxed()
        .sorted(Comparator.comparingLong(index -> worthOf(all, index)))
        .forEach(index -> branch.events.add(all.get(index)));
  }

  private static long worthOf(List<Event> all, int index) {
    return index == 0 || index == all.size() - 1 || all.get(index).kind() == Event.Kind.LOSER
        ? Long.MAX_VALUE
        : all.get(index).time() - all.get(index - 1).time();
  }

  private Event take(Branch branch) {
    Branch child = branch.heaviest.poll();
    Event victim = child == null ? branch.events.remove() : take(child);
    if (child != null && child.weight > 0) {
      branch.heaviest.add(child);
    }
    branch.weight -= weightOf(victim);
    return victim;
  }
}
