package dev.larder.proxy.files.watch;

import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.TableLock;
import dev.larder.proxy.files.watch.Event.Touch;
import dev.larder.proxy.remote.Remote;
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * Holds CLOSE_WRITE back while a file is still being written elsewhere, since watchers take it to
 * mean that the file is complete.
 */
final class LateCloses {
  private record Owed(long number, long sinceMillis, long delayMillis) {}

  private static final int MOST_UNCLOSED = 16_384;

  /** How long another mount may take, beyond round trips, from making a file to closing it. */
  private static final long FIRST_CLOSE_MILLIS = 200;

  /** No close follows a truncation by name, so a file that rests for this long counts as closed. */
  private static final long RESTING_MILLIS = 30_000;

  private final TableLock lock;
  private final ShownFiles shown;
  private final Remote remote;

  /** The inode numbers of the files that programs in the export are writing, oldest first. */
  private final Set<Long> unclosed = new LinkedHashSet<>();

  private final Map<DirEntry, Owed> owed = new LinkedHashMap<>();

  LateCloses(TableLock lock, ShownFiles shown, Remote remote) {
    this.lock = lock;
    this.shown = shown;
    this.remote = remote;
  }

  /** Takes note of a notice's word on a file. Returns whether a close may be due now. */
  boolean heard(long number, boolean isUnclosed) {
    assert Thread.holdsLock(lock);
    if (!isUnclosed) {
      return unclosed.remove(number) && !owed.isEmpty();
    }
    if (unclosed.add(number) && unclosed.size() > MOST_UNCLOSED) {
      unclosed.remove(unclosed.iterator().next());
    }
    return false;
  }

  /** For when notices may have been missed. */
  void assumeClosed() {
    assert Thread.holdsLock(lock);
    unclosed.clear();
  }

  /** The event without a close that must wait. */
  Event holdBack(Event event) {
    assert Thread.holdsLock(lock);
    if (event instanceof Event.Created made && made.touches().contains(Touch.CLOSE_WRITE)) {
      // A file that another mount is writing shows as empty until it is closed.
      boolean isEmpty = !made.touches().contains(Touch.MODIFY);
      Set<Touch> now = without(made.entry(), made.touches(), isEmpty);
      return new Event.Created(made.entry(), false, made.replaces(), now);
    } else if (event instanceof Event.Changed change
        && change.touches().contains(Touch.CLOSE_WRITE)) {
      return new Event.Changed(change.entry(), without(change.entry(), change.touches(), false));
    }
    return event;
  }

  private Set<Touch> without(DirEntry entry, Set<Touch> touches, boolean mayBeUnclosed) {
    long number = shown.at(entry).id();
    boolean isUnclosed = unclosed.contains(number);
    if (!isUnclosed && !mayBeUnclosed) {
      owed.remove(entry);
      return touches;
    }
    long delay = isUnclosed ? 0 : FIRST_CLOSE_MILLIS + 3 * remote.roundTrip().toMillis();
    owed.put(entry, new Owed(number, remote.clock().millis(), delay));
    Set<Touch> rest = EnumSet.copyOf(touches);
    rest.remove(Touch.CLOSE_WRITE);
    return rest;
  }

  /** Removes and returns the closes that need wait no longer. */
  List<Event> takeDue() {
    assert Thread.holdsLock(lock);
    long now = remote.clock().millis();
    List<Event> due = new ArrayList<>();
    for (Iterator<Map.Entry<DirEntry, Owed>> all = owed.entrySet().iterator(); all.hasNext(); ) {
      Map.Entry<DirEntry, Owed> each = all.next();
      Owed close = each.getValue();
      if (shown.at(each.getKey()).id() != close.number) {
        all.remove();
      } else if (dueMillis(close) <= now) {
        due.add(new Event.Changed(each.getKey(), EnumSet.of(Touch.CLOSE_WRITE)));
        all.remove();
      }
    }
    return due;
  }

  private long dueMillis(Owed close) {
    return close.sinceMillis
        + (unclosed.contains(close.number) ? RESTING_MILLIS : close.delayMillis);
  }

  /** In how many milliseconds the next close is due, unless a notice brings it forward. */
  long pause() {
    assert Thread.holdsLock(lock);
    long now = remote.clock().millis();
    return owed.values().stream()
        .mapToLong(close -> dueMillis(close) - now)
        .min()
        .orElse(Wakeup.NEVER);
  }
}
