package dev.larder.proxy.journal;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.ConflictNames;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Place;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Rewrites the pending changes of a database's files into a conflict copy of them all. */
final class DatabaseCopy {
  private static final int LONGEST_SUFFIX =
      Database.SUFFIXES.stream().mapToInt(String::length).max().orElseThrow();

  private final Journal journal;
  private final Database database;
  private final RemotePath parent;
  private final NewContents contents;

  DatabaseCopy(Journal journal, Database database, RemotePath parent) {
    this.journal = journal;
    this.database = database;
    this.parent = parent;
    contents = new NewContents(journal);
  }

  /**
   * {@code known} has, by suffix, the ids of the files as this mount last saw them. Returns the
   * copy.
   */
  Database make(Map<String, Long> known) {
    try (contents) {
      synchronized (journal.lock) {
        return rewrite(known);
      }
    }
  }

  private Database rewrite(Map<String, Long> known) {
    Map<String, List<Logged>> entries = database.entriesIn(journal);
    Set<Logged> dropped =
        entries.values().stream().flatMap(List::stream).collect(Collectors.toSet());
    Change last =
        dropped.stream()
            .max(Comparator.comparingLong(it -> it.sequence))
            .map(it -> it.change)
            .orElse(null);
    if (last == null) {
      return database;
    }
    Name stem =
        new ConflictNames(ConflictList.HOST, last.time()).withRoom(database.name(), LONGEST_SUFFIX);
    Database copy = new Database(database.directory(), stem);
    Map<String, Name> names = copy.names();
    Map<Logged, Step> moves = new HashMap<>();
    List<Step> made = new ArrayList<>();
    Step main = null;
    // The database comes last, so that no one can open it without its journal.
    for (int i = Database.SUFFIXES.size() - 1; i >= 0; i--) {
      String suffix = Database.SUFFIXES.get(i);
      List<Logged> own = entries.getOrDefault(suffix, List.of());
      Logged source =
          own.stream()
              .filter(it -> it.size >= 0 || Changes.changesNames(it.change))
              .reduce((earlier, later) -> later)
              .orElse(null);
      Place place =
          new Place(database.directory(), parent.child(requireNonNull(names.get(suffix))));
      Step step =
          Database.KIND.isRebuilt(suffix)
              ? null
              : copyOf(source, known.getOrDefault(suffix, 0L), place, last);
      if (step != null && step.patch == null) {
        moves.put(requireNonNull(source), step);
      } else if (step != null) {
        made.add(step);
      }
      main = step != null ? step : main;
    }
    journal.rewriter.replaceEach(
        it -> Stream.ofNullable(dropped.contains(it) ? moves.get(it) : Step.of(it)).toList(), made);
    note(last, main);
    return copy;
  }

  private void note(Change last, @Nullable Step copy) {
    Change change =
        Changes.removal(
            last.file(), last, new Place(database.directory(), parent.child(database.name())));
    if (copy == null) {
      journal.conflicts.gaveWay(change, "someone else has changed the database");
    } else {
      long directory = Change.isLocalKey(database.directory()) ? 0 : database.directory();
      journal.conflicts.copied(
          change,
          copy.change.newPlace().path(),
          directory,
          copy.patch == null ? 0 : copy.patch.size());
    }
    journal.conflicts.save();
  }

  /** Gives the place what the source has left, or else the cached copy; null if that is nothing. */
  private @Nullable Step copyOf(@Nullable Logged source, long known, Place place, Change last) {
    Change like = source == null ? last : source.change;
    if (source != null && like.kind() == Change.Kind.REMOVE) {
      return null;
    } else if (source != null && source.size < 0) {
      return new Step(
          Changes.naming(
              like.kind(),
              like.file(),
              like.mode(),
              like.place(),
              place,
              Expected.NONE,
              like.time()));
    }
    AttrChange attrs = like.attrs().without(AttrChange.ofMode(0));
    int mode = Mode.FILE | (like.mode() & 0777) | 0600;
    Step step =
        new Step(Changes.create(journal.newKey(), place, mode, attrs, new byte[0], last.time()));
    if (source == null) {
      return contents.fillFromCache(step, known) ? step : null;
    }
    contents.share(step, source);
    return step;
  }
}
