package dev.larder.server.archive;

import dev.larder.protocol.Mode;
import dev.larder.protocol.journal.Sqlite;
import dev.larder.server.archive.Event.Saved;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.SortedSet;
import java.util.TreeSet;
import java.util.function.BiConsumer;
import org.jspecify.annotations.Nullable;

/**
 * The tree of an earlier moment, in memory. It begins as the export is now, and undoes events from
 * the newest back. Where it does not find what an event has left, either the change was never made
 * or someone has been at work directly. It then keeps only what the event itself vouches for.
 */
public final class Rewind {
  /** A directory that has changed this long after its last event was changed by someone else. */
  private static final long LATER = Duration.ofMinutes(1).toNanos();

  /** The coarsest times that a filesystem has. */
  private static final long COARSE = Duration.ofSeconds(2).toNanos();

  final LiveTree live;

  /** Those that concern the path, and are not before the moment. */
  final List<Event> gaps = new ArrayList<>();

  /** The directories that were changed directly between two events. */
  final SortedSet<String> disturbed = new TreeSet<>();

  private final ArchiveStore store;
  private final Set<String> savedNames;

  public Rewind(ArchiveStore store, LiveTree live) {
    this.store = store;
    this.live = live;
    savedNames = Set.copyOf(store.files.names());
  }

  /** The events that this tree may know of, oldest first. */
  public List<Event> events() {
    List<Event> events = store.events();
    events.removeIf(
        event ->
            event.kind() != Event.Kind.GAP
                && !isVisible(event.path())
                && !(event.hasTwoPaths() && isVisible(event.other())));
    return events;
  }

  public boolean isVisible(String path) {
    return EventPaths.isWithin(path, live.top);
  }

  /**
   * Takes a path back to just before a time.
   *
   * @param ended gets each event that ended a version at the path, or at a former name of it, with
   *     that version. That is valid only during the call.
   */
  public void to(long time, String path, List<Event> all, BiConsumer<Event, PastFile> ended) {
    List<Event> events = all.stream().filter(event -> event.time() >= time).toList();
    Subtree listed = Subtree.withFormerNames(List.of(path), events);
    List<String> group = new ArrayList<>(List.of(path));
    if (!path.isEmpty()) {
      Sqlite.FILES.suffixes().forEach(suffix -> group.add(path + suffix));
    }
    Subtree concerned = Subtree.withFormerNames(group, events).andLaterNames(events);
    for (int i = events.size() - 1; i >= 0; i--) {
      Event event = events.get(i);
      if (event.kind() == Event.Kind.GAP) {
        if (listed.isTouchedAt(event.path())) {
          gaps.add(event);
        }
      } else if (concerned.isTouchedBy(event)) {
        PastFile version = undo(event);
        if (version != null && isVisible(event.path()) && listed.has(event.path())) {
          ended.accept(event, version);
        }
      }
    }
  }

  /** Returns the version that the event has ended, if any. */
  private @Nullable PastFile undo(Event event) {
    PastFile version =
        switch (event.kind()) {
          case ADDED, LINKED -> undoNaming(event);
          case REMOVED, REPLACED -> undoRemoval(event);
          case MOVED -> undoMove(event);
          case EXCHANGED -> undoExchange(event);
          case OVERWRITTEN -> undoOverwrite(event);
          case ATTRIBUTES -> undoAttributes(event);
          case LOSER -> withSavedContent(new PastFile(null, event.before()), event);
          case GAP, CANCELLED -> null;
        };
    if (!EventPaths.parent(event.other()).equals(EventPaths.parent(event.path()))) {
      setTimes(event, event.other(), event.otherParent());
    }
    setTimes(event, event.path(), event.parent());
    return version;
  }

  private @Nullable PastFile undoNaming(Event event) {
    PastFile file = at(event.path());
    boolean isAdded = event.kind() == Event.Kind.ADDED;
    if (file == null || (isAdded && is(file, event.before()))) {
      return null;
    }
    FileState after = event.after();
    if (after.id() == 0) {
      // Its attributes were set after the event.
      file.isChangedDirectly |=
          !file.state.hasTypeOf(after)
              || (file.state.isFile() && file.state.size() > 0 && !file.isOfMounts);
      file.isOfMounts = true;
    } else if (fits(file, after)) {
      expect(file, after);
      file.state = after;
      file.isOfMounts |= isAdded;
      file.isPlacedByMount |= !isAdded;
    } else {
      file.isChangedDirectly = true;
    }
    put(event.path(), null);
    return null;
  }

  private @Nullable PastFile undoRemoval(Event event) {
    FileState before = event.before();
    PastFile there = at(event.path());
    if (there != null && is(there, before)) {
      // It was never removed. Preparing for that may have moved its ctime.
      there.state = there.state.hasContentOf(before) ? before : there.state;
      return null;
    } else if (there != null && before.id() == 0 && there.state.hasContentOf(before)) {
      // A copy was made ahead of a removal that came later, or never.
      return there.content == null ? withSavedContent(there, event) : null;
    } else if (there != null) {
      there.isChangedDirectly = true;
    }
    if (event.saved() == Saved.OTHER_NAME) {
      at(event.other());
    }
    PastFile file = before.links() > 1 ? live.byId.get(before.id()) : null;
    if (file != null) {
      expect(file, before);
    } else {
      file = remake(before);
    }
    file.state = before;
    if (Mode.is(before.mode(), Mode.SYMLINK)) {
      file.target = event.other();
    }
    put(event.path(), file.content == null ? withSavedContent(file, event) : file);
    return file;
  }

  private @Nullable PastFile undoMove(Event event) {
    PastFile source = at(event.path());
    if (source != null && is(source, event.before())) {
      return null;
    } else if (source != null) {
      source.isChangedDirectly = true;
    }
    PastFile file = take(event.other(), event.before());
    put(event.other(), null);
    put(event.path(), file);
    return file;
  }

  private @Nullable PastFile undoExchange(Event event) {
    PastFile source = at(event.path());
    if (source == null || !is(source, event.before())) {
      PastFile first = take(event.other(), event.before());
      PastFile second = take(event.path(), event.after());
      put(event.path(), first);
      put(event.other(), second);
    }
    return null;
  }

  /** The file that a change of names has left at a path, as it was before that. */
  private PastFile take(String path, FileState state) {
    PastFile file = at(path);
    if (file != null && fits(file, state)) {
      expect(file, state);
      file.isPlacedByMount = true;
    } else {
      if (file != null) {
        file.isChangedDirectly = true;
      }
      file = remake(state);
      file.isUnreadable = state.isDirectory();
    }
    file.state = state;
    return file;
  }

  private @Nullable PastFile undoOverwrite(Event event) {
    FileState before = event.before();
    PastFile file = fileOf(event);
    if (is(file, before)
        && file.state.hasContentOf(before)
        && !file.state.hasContentOf(event.after())
        && file.content != null) {
      // It was cut short, and taken back.
      file.state = before;
      return null;
    }
    expect(file, event.after());
    file.state = before;
    Path saved = savedFileOf(event);
    PastContent next = file.content;
    file.content =
        switch (event.saved()) {
          case PREFIX -> next;
          case UNDO -> next == null || saved == null ? null : next.under(saved);
          case WHOLE_UNDO -> saved == null ? null : PastContent.EMPTY.under(saved);
          default -> null;
        };
    file.isOfMounts |= event.saved() == Saved.WHOLE_UNDO;
    return file.content == null ? withSavedContent(file, event) : file;
  }

  private @Nullable PastFile undoAttributes(Event event) {
    PastFile file = fileOf(event);
    expect(file, event.after());
    file.state = event.before();
    file.isDisturbed = false;
    return null;
  }

  /** The file that the event changed in place. If that is gone, its past takes the path. */
  private PastFile fileOf(Event event) {
    PastFile there = at(event.path());
    PastFile named = event.before().links() > 1 ? live.byId.get(event.before().id()) : null;
    if (there != null
        && (fits(there, event.after())
            || (event.after().id() == 0 && there.state.hasTypeOf(event.before())))) {
      return there;
    } else if (named != null) {
      return named;
    } else if (there != null) {
      there.isChangedDirectly = true;
    }
    PastFile gone = remake(event.after().id() == 0 ? event.before() : event.after());
    gone.isUnreadable = event.before().isDirectory();
    put(event.path(), gone);
    return gone;
  }

  private PastFile remake(FileState state) {
    PastFile file = new PastFile(null, state);
    file.content = state.isFile() && state.size() == 0 ? PastContent.EMPTY : null;
    if (!state.isDirectory() && state.id() != 0) {
      live.byId.putIfAbsent(state.id(), file);
    }
    return file;
  }

  private PastFile withSavedContent(PastFile file, Event event) {
    FileState state = event.before();
    Path saved = event.saved() == Saved.FILE ? savedFileOf(event) : null;
    if (state.isFile() && state.size() == 0) {
      file.content = PastContent.EMPTY;
    } else if (saved != null
        // A program on the host may have gone on writing to a file that a mount deleted.
        && store
            .files
            .stat(SavedFiles.nameOf(event))
            .filter(it -> it.size() == state.size() && it.mtime() <= state.mtime())
            .filter(it -> state.mtime() - it.mtime() < COARSE)
            .isPresent()) {
      file.content = new PastContent(null, saved, null);
    }
    return file;
  }

  private @Nullable Path savedFileOf(Event event) {
    return event.hasFile() && savedNames.contains(SavedFiles.nameOf(event))
        ? store.files.pathOf(event)
        : null;
  }

  /** Notes how the file differs from what an event has left. */
  private static void expect(PastFile file, FileState left) {
    boolean hasContent = file.state.hasContentOf(left);
    if (!hasContent) {
      file.content = null;
    }
    if (left.id() != 0 && !(hasContent && file.state.hasAccessOf(left))) {
      file.isChangedDirectly |= !file.isOfMounts;
    }
  }

  private static boolean is(PastFile file, FileState state) {
    return state.id() != 0 && file.state.id() == state.id();
  }

  // Ids change when an export is moved, and when overlayfs copies a file up.
  private static boolean fits(PastFile file, FileState state) {
    return is(file, state) || file.state.hasContentOf(state);
  }

  private void setTimes(Event event, String path, Event.Times times) {
    PastFile directory = times.ctime() == 0 ? null : at(EventPaths.parent(path));
    if (directory != null && directory.state.isDirectory()) {
      FileState later = directory.state;
      if (directory.isDisturbed != null
          ? directory.isDisturbed
          : store.lastChanges.isDisturbed(later.id(), later.mtime())
              || later.ctime() > event.time() + LATER) {
        disturbed.add(EventPaths.parent(path));
      }
      directory.isDisturbed = times.isDisturbed();
      directory.state = directory.state.withTimes(times.mtime(), times.ctime());
    }
  }

  /** What had this path at the moment reached. */
  @Nullable PastFile at(String path) {
    PastFile file = isVisible(path) ? live.root : null;
    for (String name : EventPaths.names(file == null ? "" : path.substring(live.top.length()))) {
      file = file == null ? null : child(file, name);
    }
    return file;
  }

  @Nullable PastFile child(PastFile directory, String name) {
    Optional<PastFile> former = directory.formerEntries.get(name);
    return former != null ? former.orElse(null) : live.child(directory, name);
  }

  private void put(String path, @Nullable PastFile file) {
    if (!isVisible(path) || path.equals(live.top)) {
      return;
    }
    String above = EventPaths.parent(path);
    PastFile directory = at(above);
    if (directory == null || !directory.state.isDirectory()) {
      if (file == null) {
        return;
      } else if (directory != null) {
        directory.isChangedDirectly = true;
      }
      // No event says what became of it, so what else it had is not known.
      directory = remake(FileState.ofType(Mode.DIRECTORY | 0700));
      directory.isUnreadable = true;
      put(above, directory);
    }
    directory.formerEntries.put(EventPaths.last(path), Optional.ofNullable(file));
  }
}
