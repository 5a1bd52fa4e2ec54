package dev.larder.server.lease;

import dev.larder.protocol.Name;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * Picks the direct edits to report at once, so that a mount hears of them before it can hear that
 * their command has ended. Of the writes to an open file, those are the first and the close. A host
 * that never rests must not fill the link, so there is an allowance. Not thread-safe.
 */
final class EarlyEvents {
  private record File(int watch, @Nullable Name name) {}

  static final int MOST_AT_ONCE = 512;
  static final int MILLIS_FOR_EACH = 10;
  private static final int MOST_WRITTEN = 4096;

  /** Written to, and not closed since. */
  private final Set<File> written = new HashSet<>();

  private long allowance = MOST_AT_ONCE;
  private long refilledAt;

  EarlyEvents(long nowMillis) {
    refilledAt = nowMillis;
  }

  /** Returns at most one event for each name. */
  List<Inotify.Event> pick(List<Inotify.Event> events, long nowMillis) {
    long earned = (nowMillis - refilledAt) / MILLIS_FOR_EACH;
    refilledAt += earned * MILLIS_FOR_EACH;
    allowance = Math.min(MOST_AT_ONCE, allowance + earned);
    if (written.size() > MOST_WRITTEN) {
      written.clear();
    }
    Set<File> files = new HashSet<>();
    List<Inotify.Event> picked = new ArrayList<>();
    for (Inotify.Event event : events) {
      File file = new File(event.watch(), event.name());
      boolean isNews =
          event.is(Inotify.MODIFY)
              ? written.add(file)
              : !event.is(Inotify.CLOSE_WRITE) || written.remove(file);
      if (isNews && files.add(file)) {
        picked.add(event);
      }
    }
    // All or none, since half of a move would look like a deletion.
    if (picked.size() > allowance) {
      return List.of();
    }
    allowance -= picked.size();
    return picked;
  }
}
