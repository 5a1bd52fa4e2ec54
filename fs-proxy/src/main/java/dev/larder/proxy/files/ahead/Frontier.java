package dev.larder.proxy.files.ahead;

import dev.larder.protocol.Limits;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.proxy.metadata.Listed;
import java.util.ArrayDeque;
import java.util.Collections;
import java.util.Deque;
import java.util.HashMap;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.LongFunction;
import org.jspecify.annotations.Nullable;

/**
 * What a walk has yet to come to, nearest first: the rest of its directory, what lies below that,
 * and then the same for each directory above. Each entry of a listing is gone through once.
 */
final class Frontier {
  /** What a search finds. */
  interface Visitor {
    /** Returns false to end the search, which leaves the file for the next one. */
    default boolean file(Ref directory, Listed file) {
      return true;
    }

    /** Returns whether to come back to it, since it may yet be listed. */
    boolean unlisted(Ref directory);
  }

  /** What is left of one listing. */
  private static final class Rest {
    final Deque<Listed> files = new ArrayDeque<>(0);
    final Deque<Listed> directories = new ArrayDeque<>(0);
    int size;
    int misses;
    boolean isBeingSearched;
  }

  private static final int DEEPEST = 64;

  // These bound the time of one search.
  private static final int MOST_STEPS = 16_384;
  private static final int MOST_UNLISTED = Limits.TREE_ROOTS;

  /** A miss pays for going through this many entries again. */
  private static final int ENTRIES_PER_MISS = 64;

  private final LongFunction<Optional<List<Listed>>> listings;
  private final boolean withFiles;
  private final Map<Long, Rest> rests = new HashMap<>();
  private Habits.Order order = Habits.Order.LISTING;
  private int steps;
  private int unlisted;

  /** {@code listings} gives a directory's names, in a list of its own, if they are current. */
  Frontier(LongFunction<Optional<List<Listed>>> listings, boolean withFiles) {
    this.listings = listings;
    this.withFiles = withFiles;
  }

  void startOver(Habits.Order newOrder) {
    rests.clear();
    order = newOrder;
  }

  /** Misses in a directory that is done mean that it has changed, or its guesses were evicted. */
  void missedIn(long directory) {
    Rest rest = rests.get(directory);
    if (rest != null
        && (rest.files.isEmpty() || !withFiles)
        && ++rest.misses * ENTRIES_PER_MISS > rest.size) {
      rests.remove(directory);
    }
  }

  int size() {
    return rests.size();
  }

  /**
   * Searches outwards.
   *
   * @param way the walk's directory, and then those above it that may be searched too
   * @param at the name in the first of them at which the walk is
   */
  void search(List<Ref> way, @Nullable Name at, boolean descends, Visitor visitor) {
    steps = MOST_STEPS;
    unlisted = MOST_UNLISTED;
    Name from = at;
    for (Ref directory : way) {
      search(directory, from, descends ? DEEPEST : 0, visitor);
      if (isOver() || !descends || directory.path().isRoot()) {
        return;
      }
      from = directory.path().last();
    }
  }

  private boolean isOver() {
    return steps <= 0 || unlisted <= 0;
  }

  /** Returns whether nothing is left in or below the directory. */
  private boolean search(Ref directory, @Nullable Name at, int depth, Visitor visitor) {
    Rest rest = restOf(directory.id(), at);
    if (rest == null) {
      boolean comesBack = visitor.unlisted(directory);
      unlisted -= comesBack ? 1 : 0;
      return !comesBack;
    } else if (rest.isBeingSearched) {
      // Facts of different ages can show a directory inside itself.
      return true;
    }
    for (; !rest.files.isEmpty(); rest.files.removeFirst()) {
      if (--steps <= 0 || !visitor.file(directory, rest.files.getFirst())) {
        steps = 0;
        return false;
      }
    }
    rest.isBeingSearched = true;
    try {
      Iterator<Listed> below = rest.directories.iterator();
      while (depth > 0 && !isOver() && below.hasNext()) {
        Listed child = below.next();
        steps--;
        Ref ref = new Ref(child.id(), directory.path().child(child.name()));
        if (search(ref, null, depth - 1, visitor)) {
          below.remove();
        }
      }
    } finally {
      rest.isBeingSearched = false;
    }
    return rest.directories.isEmpty();
  }

  private @Nullable Rest restOf(long directory, @Nullable Name at) {
    Rest rest = rests.get(directory);
    List<Listed> names = rest == null ? listings.apply(directory).orElse(null) : null;
    if (names == null) {
      return rest;
    }
    order.sort(names);
    for (int i = 0; at != null && i < names.size(); i++) {
      if (names.get(i).name().equals(at)) {
        Collections.rotate(names, -i);
        break;
      }
    }
    rest = new Rest();
    rest.size = names.size();
    for (Listed entry : names) {
      if (entry.type() == Mode.DIRECTORY) {
        rest.directories.add(entry);
      } else if (withFiles && entry.type() == Mode.FILE) {
        rest.files.add(entry);
      }
    }
    rests.put(directory, rest);
    return rest;
  }
}
