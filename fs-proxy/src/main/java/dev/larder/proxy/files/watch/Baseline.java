package dev.larder.proxy.files.watch;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Name;
import dev.larder.protocol.Threads;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.watch.Event.Touch;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * What watchers have been told, and which of it may be outdated. Events are the difference between
 * that and what programs see, so it does not matter how the mount has learned of a change: from a
 * notice, from a listing after a lost link, or from a conflict.
 */
final class Baseline {
  /** A move that is made in the export can reach us in two notices, the old name's first. */
  private static final long SECOND_HALF_MILLIS = 15;

  private final InodeTable table;
  private final ShownFiles shown;
  final RecentChanges recent;

  /** By inode number. */
  private final Map<Long, Watch> watches = new HashMap<>();

  /** By inode number, the names in watched directories under which a file has been told of. */
  private final Map<Long, List<DirEntry>> namesOf = new HashMap<>();

  private final Set<DirEntry> doubtedNames = new LinkedHashSet<>();
  private final Set<Watch> doubtedWatches = new LinkedHashSet<>();

  /** The names that programs here have changed since the events were last taken. */
  private final Set<DirEntry> overtaken = new HashSet<>();

  Baseline(InodeTable table, ShownFiles shown) {
    this.table = table;
    this.shown = shown;
    recent = new RecentChanges(table.lock);
  }

  boolean isEmpty() {
    assert Thread.holdsLock(table.lock);
    return watches.isEmpty() && recent.isEmpty();
  }

  Collection<Watch> watches() {
    assert Thread.holdsLock(table.lock);
    return watches.values();
  }

  @Nullable Watch watchOn(long number) {
    assert Thread.holdsLock(table.lock);
    return watches.get(number);
  }

  @Nullable Watch watchOn(Inode inode) {
    Watch watch = watchOn(inode.number);
    return watch != null && watch.inode.equals(inode) ? watch : null;
  }

  /** Whether the file's events reach it through a watch on its directory. */
  boolean isInWatchedDirectory(long number) {
    assert Thread.holdsLock(table.lock);
    return namesOf.containsKey(number);
  }

  Watch begin(Inode inode) {
    assert Thread.holdsLock(table.lock);
    Watch watch = new Watch(inode, recent.earliest(shown.of(inode)), table.entryOf(inode));
    Optional.ofNullable(watchOn(inode.number)).ifPresent(this::end);
    watches.put(inode.number, watch);
    doubtedWatches.add(watch);
    if (inode.isDirectory()) {
      recent
          .take(inode)
          .forEach(
              (name, before) -> {
                setDoubted(watch, name, before.attr());
                notePassing(watch, name, before.passing());
              });
      review(watch);
    }
    return watch;
  }

  void end(Watch watch) {
    assert Thread.holdsLock(table.lock);
    List.copyOf(watch.names.keySet()).forEach(name -> tell(watch, name, ShownFiles.ABSENT));
    watch.isOver = true;
    watches.remove(watch.inode.number, watch);
  }

  /** Has all of the directory's names compared, after a listing that may have lacked some. */
  void review(Watch watch) {
    assert Thread.holdsLock(table.lock);
    if (watch.isOver) {
      return;
    }
    Set<Name> names = new LinkedHashSet<>(watch.names.keySet());
    names.addAll(watch.passing.keySet());
    if (shown.hasListing(watch.inode)) {
      for (Name name : shown.namesIn(watch.inode)) {
        if (names.add(name) && !watch.isWhole) {
          tell(watch, name, recent.earliest(shown.at(new DirEntry(watch.inode, name))));
        }
      }
      watch.isWhole = true;
    }
    names.forEach(name -> doubtedNames.add(new DirEntry(watch.inode, name)));
  }

  void gone(Watch watch) {
    assert Thread.holdsLock(table.lock);
    watch.isGone = true;
    doubtedWatches.add(watch);
  }

  /** Call it before a notice changes the name. Returns whether its directory is watched. */
  boolean keep(DirEntry entry) {
    Watch watch = watchOn(entry.directory());
    if (watch == null) {
      return false;
    } else if (watch.isWhole || watch.names.containsKey(entry.name())) {
      notePassing(watch, entry.name(), shown.at(entry));
    } else {
      setDoubted(watch, entry.name(), recent.earliest(shown.at(entry)));
    }
    return true;
  }

  private static void notePassing(Watch watch, Name name, Attr attr) {
    if (attr.id() >= 0 && attr.id() != watch.names.getOrDefault(name, ShownFiles.ABSENT).id()) {
      watch.passing.put(name, attr);
    }
  }

  /** Returns whether anyone watches the name. */
  boolean doubt(DirEntry entry) {
    boolean isWatched = watchOn(entry.directory()) != null;
    if (isWatched) {
      doubtedNames.add(entry);
    }
    return isWatched;
  }

  /** Returns whether anyone watches the file, or a directory that it is in. */
  boolean doubt(long number) {
    Watch watch = watchOn(number);
    if (watch != null) {
      doubtedWatches.add(watch);
    }
    List<DirEntry> names = namesOf.getOrDefault(number, List.of());
    doubtedNames.addAll(names);
    return watch != null || !names.isEmpty();
  }

  boolean hasDoubts() {
    assert Thread.holdsLock(table.lock);
    return !doubtedNames.isEmpty() || !doubtedWatches.isEmpty();
  }

  /** Whether watchers have yet to hear of a change of the name, or of its file. */
  boolean isBehind(DirEntry entry) {
    return differenceAt(entry).filter(it -> !it.isEmpty()).isPresent();
  }

  boolean isBehind(long number) {
    Watch watch = watchOn(number);
    return namesOf.getOrDefault(number, List.of()).stream().anyMatch(this::isBehind)
        || (watch != null
            && doubtedWatches.contains(watch)
            && !Difference.touches(watch.told, shown.of(watch.inode), false).isEmpty());
  }

  /** The kernel is about to tell watchers of a call that has changed this name. */
  void accept(DirEntry entry) {
    recent.forget(entry);
    Watch watch = watchOn(entry.directory());
    if (watch != null) {
      overtaken.add(entry);
      tell(watch, entry.name(), shown.at(entry));
    }
  }

  /** The kernel is about to tell watchers of a call that has changed this file. */
  void accept(long number) {
    recent.forget(number);
    for (DirEntry entry : List.copyOf(namesOf.getOrDefault(number, List.of()))) {
      differenceAt(entry).filter(change -> !change.isOfName()).ifPresent(this::tell);
    }
    Watch watch = watchOn(number);
    if (watch != null) {
      watch.told = shown.of(watch.inode);
      watch.place = table.entryOf(watch.inode);
    }
  }

  /** Whether the kernel has told of a later change of the name than the events last taken. */
  boolean isOvertaken(DirEntry entry) {
    assert Thread.holdsLock(table.lock);
    return overtaken.contains(entry);
  }

  /** Whether anyone would hear the event. */
  boolean isWatched(Event event) {
    return event instanceof Event.Left left
        ? watchOn(left.inode()) != null
        : event.entries().stream()
            .anyMatch(it -> watchOn(it.directory()) != null || watchOn(shown.at(it).id()) != null);
  }

  /**
   * Returns the events that are due, and counts them as told. Names and files that a call of this
   * mount is changing stay in doubt. It takes the table lock, for a short while at a time.
   */
  List<Event> take(OwnCalls own) {
    List<Event> ofWatches = new ArrayList<>();
    synchronized (table.lock) {
      overtaken.clear();
      for (Watch watch : List.copyOf(doubtedWatches)) {
        if (!own.isChanging(watch.inode) && (watch.place == null || !own.isChanging(watch.place))) {
          doubtedWatches.remove(watch);
          compareItself(watch, ofWatches);
        }
      }
    }
    Map<DirEntry, Difference> differences = new LinkedHashMap<>();
    takeNames(own, differences);
    List<Event> events = Difference.explain(List.copyOf(differences.values()));
    if (events.stream().anyMatch(Event.Deleted.class::isInstance)) {
      Threads.sleep(SECOND_HALF_MILLIS);
      takeNames(own, differences);
      events = Difference.explain(List.copyOf(differences.values()));
    }
    synchronized (table.lock) {
      recent.forgetUnwatched();
    }
    events.addAll(ofWatches);
    return events;
  }

  private void takeNames(OwnCalls own, Map<DirEntry, Difference> into) {
    List<DirEntry> names;
    synchronized (table.lock) {
      names = List.copyOf(doubtedNames);
    }
    Set<Long> renamed = new HashSet<>();
    for (DirEntry entry : names) {
      synchronized (table.lock) {
        if (own.isChanging(entry)) {
          continue;
        }
        doubtedNames.remove(entry);
        Difference change = differenceAt(entry).orElse(null);
        if (change == null || requireNonNull(watchOn(entry.directory())).isRenewing) {
          continue;
        }
        tell(change);
        if (!change.isEmpty()) {
          into.merge(entry, change, Difference::then);
        }
        if (change.isOfName()) {
          renamed.addAll(List.of(change.before().id(), change.after().id()));
        }
      }
    }
    renamed.removeIf(number -> number <= 0);
    if (!renamed.isEmpty()) {
      synchronized (table.lock) {
        recent
            .takeMoves(renamed, shown)
            .forEach(it -> into.merge(it.entry(), it, Difference::then));
      }
    }
  }

  private void compareItself(Watch watch, List<Event> events) {
    Inode inode = watch.inode;
    if (watch.isOver || inode.isRemoved()) {
      return;
    }
    if (watch.isGone || inode.attr().links() == 0) {
      watch.isGone = true;
      watch.isOver = true;
      watch.isRenewing = false;
      watch.names.keySet().forEach(name -> doubtedNames.add(new DirEntry(inode, name)));
      events.add(new Event.Left(inode, true));
      return;
    }
    Attr now = shown.of(inode);
    DirEntry place = table.entryOf(inode);
    boolean hasOldName = watch.place != null && inode.equals(shown.inodeAt(watch.place));
    boolean wasMoved = watch.place != null && !watch.place.equals(place) && !hasOldName;
    if (wasMoved) {
      events.add(new Event.Left(inode, false));
    }
    Set<Touch> touches = Difference.touches(watch.told, now, wasMoved);
    if (place != null && !touches.isEmpty() && watchOn(place.directory()) == null) {
      events.add(new Event.Changed(place, touches));
    }
    watch.told = now;
    // A busy server can report the new name of a move before the end of the old one.
    if (!hasOldName || (now.links() > 1 && !now.isDirectory())) {
      watch.place = place;
    }
  }

  private Optional<Difference> differenceAt(DirEntry entry) {
    Watch watch = watchOn(entry.directory());
    if (watch == null) {
      return Optional.empty();
    }
    Attr before = watch.names.getOrDefault(entry.name(), watch.isWhole ? ShownFiles.ABSENT : null);
    Attr after = watch.isGone ? ShownFiles.ABSENT : shown.at(entry);
    if (before == null || after.id() < 0) {
      return Optional.empty();
    }
    Attr passing = watch.passing.getOrDefault(entry.name(), after);
    return Optional.of(new Difference(entry, before, after).byWayOf(passing));
  }

  private void setDoubted(Watch watch, Name name, Attr before) {
    tell(watch, name, before);
    doubtedNames.add(new DirEntry(watch.inode, name));
  }

  private void tell(Difference change) {
    tell(
        requireNonNull(watchOn(change.entry().directory())), change.entry().name(), change.after());
  }

  private void tell(Watch watch, Name name, Attr attr) {
    watch.passing.remove(name);
    Attr old =
        attr.id() == 0 && watch.isWhole ? watch.names.remove(name) : watch.names.put(name, attr);
    long was = old == null ? 0 : old.id();
    if (was == attr.id()) {
      return;
    }
    DirEntry entry = new DirEntry(watch.inode, name);
    List<DirEntry> former = namesOf.get(was);
    if (former != null && former.remove(entry) && former.isEmpty()) {
      namesOf.remove(was);
    }
    if (attr.id() > 0) {
      namesOf.computeIfAbsent(attr.id(), unused -> new ArrayList<>(1)).add(entry);
    }
  }
}
