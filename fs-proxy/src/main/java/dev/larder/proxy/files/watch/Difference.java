package dev.larder.proxy.files.watch;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Attr;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.watch.Event.Touch;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.EnumSet;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * What watchers knew under a name, and what programs see there now. Either may be {@link
 * ShownFiles#ABSENT}. Ids are the inode numbers that programs see.
 */
record Difference(DirEntry entry, Attr before, Attr after) {
  boolean isEmpty() {
    return isOfName() ? isOfUnnamedFile() : touches(before, after, false).isEmpty();
  }

  // The server's kernel reports a file that has no name yet as "#" and its inode number.
  private boolean isOfUnnamedFile() {
    return before.id() < 0 && after.id() == 0 && entry.name().toString().matches("#\\d+");
  }

  Difference then(Difference later) {
    return new Difference(entry, before, later.after).byWayOf(after);
  }

  /**
   * Given what the name led to in between. A watcher may have seen that, and a watch may have begun
   * then, so a name that is back to what it was has still changed.
   */
  Difference byWayOf(Attr passing) {
    if (isOfName() || passing.id() == after.id()) {
      return this;
    }
    // Without its number, the file is not taken for the source of a move.
    return new Difference(
        entry, passing.id() == 0 ? passing : ShownFiles.blank(-1, passing.mode()), after);
  }

  /** Whether the name leads elsewhere. */
  boolean isOfName() {
    return before.id() != after.id();
  }

  /** The events of a short series of calls that would have made all these differences. */
  static List<Event> explain(List<Difference> differences) {
    Map<Long, Difference> lost = new HashMap<>();
    differences.stream()
        .filter(each -> each.isOfName() && each.before.id() > 0)
        .forEach(each -> lost.put(each.before.id(), each));
    Map<DirEntry, Difference> sourceOf = new HashMap<>();
    Map<DirEntry, Difference> targetOf = new LinkedHashMap<>();
    for (Difference target : differences) {
      Difference source = target.isOfName() ? lost.remove(target.after.id()) : null;
      if (source != null) {
        sourceOf.put(target.entry, source);
        targetOf.put(source.entry, target);
      }
    }
    List<Event> deletions = new ArrayList<>();
    List<Event> rest = new ArrayList<>();
    for (Difference each : differences) {
      if (!each.isOfName()) {
        addChange(each.entry, touches(each.before, each.after, false), rest);
        continue;
      }
      boolean isLost = each.before.id() != 0 && !targetOf.containsKey(each.entry);
      boolean isReplaced =
          isLost && each.after.id() != 0 && !each.before.isDirectory() && !each.after.isDirectory();
      if (isLost && !isReplaced) {
        deletions.add(new Event.Deleted(each.entry, each.before.isDirectory()));
      }
      if (each.after.id() != 0 && !sourceOf.containsKey(each.entry)) {
        rest.add(each.creation(isReplaced && each.before.id() > 0));
      }
    }
    // A directory is empty before it goes.
    deletions.sort(Comparator.comparing(event -> ((Event.Deleted) event).isDirectory()));
    List<Event> events = new ArrayList<>(deletions);
    addMoves(sourceOf, targetOf, events);
    events.addAll(rest);
    return events;
  }

  private Event creation(boolean replaces) {
    Set<Touch> touches =
        !after.isFile()
            ? Set.of()
            : after.size() == 0 && !replaces
                ? EnumSet.of(Touch.CLOSE_WRITE)
                : EnumSet.of(Touch.MODIFY, Touch.CLOSE_WRITE);
    return new Event.Created(entry, after.isDirectory(), replaces, touches);
  }

  // A name is vacated before another file moves in, as when logs are rotated.
  private static void addMoves(
      Map<DirEntry, Difference> sourceOf, Map<DirEntry, Difference> targetOf, List<Event> events) {
    for (DirEntry first : List.copyOf(targetOf.keySet())) {
      List<Difference> chain = new ArrayList<>();
      for (Difference next = targetOf.remove(first);
          next != null;
          next = targetOf.remove(next.entry)) {
        chain.add(next);
      }
      Collections.reverse(chain);
      for (Difference target : chain) {
        Difference source = requireNonNull(sourceOf.get(target.entry));
        events.add(new Event.Moved(source.entry, target.entry, target.after.isDirectory()));
        addChange(target.entry, touches(source.before, target.after, true), events);
      }
    }
  }

  private static void addChange(DirEntry entry, Set<Touch> touches, List<Event> events) {
    if (!touches.isEmpty()) {
      events.add(new Event.Changed(entry, touches));
    }
  }

  /** What has happened to one file. A move accounts for a new ctime. */
  static Set<Touch> touches(Attr before, Attr after, boolean wasMoved) {
    Set<Touch> touches = EnumSet.noneOf(Touch.class);
    if (before.mode() != after.mode()
        || before.uid() != after.uid()
        || before.gid() != after.gid()) {
      touches.add(Touch.ATTRIB);
    }
    if (!after.isFile()) {
      return touches;
    }
    // A version alone proves nothing: it also changes with a chmod that is made in the export.
    boolean mayBeWritten = !before.version().sameContent(after.version());
    boolean isWritten = before.size() != after.size();
    if (before.mtime() != after.mtime()) {
      isWritten |= mayBeWritten;
      if (!isWritten || (after.atime() == after.mtime() && before.atime() != after.atime())) {
        touches.add(Touch.ATTRIB);
      }
    } else if (before.links() != after.links()) {
      touches.add(Touch.ATTRIB);
    } else if (before.ctime() != after.ctime() && touches.isEmpty() && !wasMoved && !isWritten) {
      // An extended attribute has changed, or the file was rewritten and its mtime put back.
      touches.add(Touch.ATTRIB);
      isWritten = mayBeWritten;
    }
    if (isWritten) {
      touches.add(Touch.MODIFY);
      touches.add(Touch.CLOSE_WRITE);
    }
    return touches;
  }
}
