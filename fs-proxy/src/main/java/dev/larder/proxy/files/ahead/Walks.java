package dev.larder.proxy.files.ahead;

import dev.larder.protocol.RemotePath;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.function.Predicate;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Tells which calls belong together. A walk is all that happens below one directory with no long
 * pause, by whichever programs; it widens when one of its threads goes outside. Not thread-safe.
 *
 * @param <W> what is kept for each walk
 */
final class Walks<W> {
  /** One walk. */
  static final class Entry<W> {
    final W state;
    RemotePath scope;
    private long lastUse;

    private Entry(W state, RemotePath scope) {
      this.state = state;
      this.scope = scope;
    }
  }

  /** Where a thread last was, and in which walk. */
  private record Trail<W>(RemotePath directory, @Nullable Entry<W> walk, long time) {}

  static final long PAUSE_MILLIS = 5000;

  private static final int MOST_WALKS = 16;
  private static final int MOST_THREADS = 256;

  private final Supplier<W> newState;
  private final Predicate<W> isOver;

  /** The one used last comes first. */
  private final Deque<Entry<W>> walks = new ArrayDeque<>();

  private final Map<Integer, Trail<W>> trails = new LinkedHashMap<>();

  Walks(Supplier<W> newState, Predicate<W> isOver) {
    this.newState = newState;
    this.isOver = isOver;
  }

  /** Ends all walks, and forgets where threads have been. */
  void clear() {
    walks.clear();
    trails.clear();
  }

  /** The walk to which a listing of this directory belongs, or an open in it. */
  Entry<W> of(int thread, RemotePath directory, long now) {
    Entry<W> walk = around(directory, now);
    walk = walk != null ? walk : widenOwn(thread, directory);
    return note(thread, directory, walk != null ? walk : begin(directory), now);
  }

  /**
   * The walk to which a lookup belongs. Those along one path are no walk; a turn to another path
   * is.
   */
  @Nullable Entry<W> ofLookup(int thread, RemotePath directory, long now) {
    Entry<W> walk = around(directory, now);
    Trail<W> trail = trails.get(thread);
    if (walk == null && trail != null && trail.directory.startsWith(directory)) {
      // It walks a path from above again, and has yet to show where to.
      return null;
    }
    walk = walk != null ? walk : widenOwn(thread, directory);
    if (walk == null && trail != null && !directory.startsWith(trail.directory)) {
      walk = begin(commonAncestor(trail.directory, directory));
    }
    if (walk == null) {
      leave(thread, new Trail<>(directory, null, now));
      return null;
    }
    return note(thread, directory, walk, now);
  }

  private @Nullable Entry<W> around(RemotePath directory, long now) {
    walks.removeIf(walk -> now - walk.lastUse > PAUSE_MILLIS || isOver.test(walk.state));
    Iterator<Trail<W>> oldest = trails.values().iterator();
    while (oldest.hasNext() && now - oldest.next().time > PAUSE_MILLIS) {
      oldest.remove();
    }
    for (Entry<W> walk : walks) {
      if (directory.startsWith(walk.scope)) {
        return walk;
      }
    }
    return null;
  }

  private @Nullable Entry<W> widenOwn(int thread, RemotePath directory) {
    Trail<W> trail = trails.get(thread);
    Entry<W> own = trail == null ? null : trail.walk;
    if (own == null || !walks.contains(own)) {
      return null;
    }
    own.scope = commonAncestor(own.scope, directory);
    return own;
  }

  private Entry<W> begin(RemotePath scope) {
    if (walks.size() == MOST_WALKS) {
      walks.removeLast();
    }
    return new Entry<>(newState.get(), scope);
  }

  private Entry<W> note(int thread, RemotePath directory, Entry<W> walk, long now) {
    walk.lastUse = now;
    walks.remove(walk);
    walks.addFirst(walk);
    leave(thread, new Trail<>(directory, walk, now));
    return walk;
  }

  private void leave(int thread, Trail<W> trail) {
    trails.remove(thread);
    trails.put(thread, trail);
    if (trails.size() > MOST_THREADS) {
      trails.remove(trails.keySet().iterator().next());
    }
  }

  private static RemotePath commonAncestor(RemotePath one, RemotePath other) {
    RemotePath common = one;
    while (!other.startsWith(common)) {
      common = common.parent();
    }
    return common;
  }
}
