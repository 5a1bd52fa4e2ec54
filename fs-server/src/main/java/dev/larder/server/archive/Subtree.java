package dev.larder.server.archive;

import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.NavigableSet;
import java.util.Set;
import java.util.TreeSet;

/** A path with all that is below it, under each of the names that renames have given to that. */
final class Subtree {
  private final NavigableSet<String> tops = new TreeSet<>();
  private final Set<String> ancestors = new HashSet<>();

  private Subtree() {}

  /** With the places from which files have come to it. The events are oldest first. */
  static Subtree withFormerNames(List<String> paths, List<Event> events) {
    Subtree tree = new Subtree();
    paths.forEach(tree::add);
    for (int i = events.size() - 1; i >= 0; i--) {
      Event event = events.get(i);
      if (event.kind() == Event.Kind.MOVED || event.kind() == Event.Kind.EXCHANGED) {
        tree.follow(event.other(), event.path());
      }
      if (event.kind() == Event.Kind.EXCHANGED || event.kind() == Event.Kind.LINKED) {
        tree.follow(event.path(), event.other());
      }
    }
    return tree;
  }

  /** The events at or below a path, or where renames of directories had by then taken that. */
  static List<Event> eventsOf(String path, List<Event> events) {
    Subtree tree = new Subtree();
    tree.add(path);
    List<Event> found = new ArrayList<>();
    for (Event event : events) {
      if (event.kind() != Event.Kind.GAP && tree.has(event.path())) {
        found.add(event);
      }
      if (event.hasTwoPaths() && event.before().isDirectory()) {
        tree.follow(event.path(), event.other());
      }
      if (event.kind() == Event.Kind.EXCHANGED && event.after().isDirectory()) {
        tree.follow(event.other(), event.path());
      }
    }
    return found;
  }

  /** Adds the places to which its files have gone. */
  Subtree andLaterNames(List<Event> events) {
    for (Event event : events) {
      if (event.hasTwoPaths()) {
        follow(event.path(), event.other());
      }
      if (event.kind() == Event.Kind.EXCHANGED) {
        follow(event.other(), event.path());
      }
    }
    return this;
  }

  private void follow(String from, String to) {
    if (has(from)) {
      add(to);
    } else {
      // '0' follows the slash.
      for (String below : List.copyOf(tops.subSet(from + "/", from + "0"))) {
        add(to + below.substring(from.length()));
      }
    }
  }

  private void add(String path) {
    if (!has(path)) {
      tops.add(path);
      for (String above = path; !above.isEmpty(); ancestors.add(above)) {
        above = EventPaths.parent(above);
      }
    }
  }

  boolean has(String path) {
    for (String above = path; !tops.contains(above); above = EventPaths.parent(above)) {
      if (above.isEmpty()) {
        return false;
      }
    }
    return true;
  }

  /** Whether the event may have changed it. One of a file with several names always may. */
  boolean isTouchedBy(Event event) {
    return isTouchedAt(event.path())
        || (event.hasTwoPaths() && isTouchedAt(event.other()))
        || event.kind() == Event.Kind.LINKED
        || (event.before().links() > 1 && !event.before().isDirectory());
  }

  boolean isTouchedAt(String path) {
    return ancestors.contains(path) || has(path);
  }
}
