package dev.larder.proxy.journal;

import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.journal.Sqlite;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** A database, and the files beside it that belong to it. */
record Database(long directory, Name name) {
  static final Sqlite KIND = Sqlite.FILES;

  /** What each of its files adds to the name. The empty one is the database's own. */
  static final List<String> SUFFIXES =
      Stream.concat(Stream.of(""), KIND.suffixes().stream()).toList();

  /** By suffix, the names of its files. One that would be too long is left out. */
  Map<String, Name> names() {
    Map<String, Name> names = new LinkedHashMap<>();
    for (String suffix : SUFFIXES) {
      Sqlite.companionOf(name, suffix).ifPresent(it -> names.put(suffix, it));
    }
    return names;
  }

  /**
   * By suffix, the entries that concern each of its files. Those of a file that has been renamed
   * away are left out.
   */
  Map<String, List<Logged>> entriesIn(Journal journal) {
    assert Thread.holdsLock(journal.lock);
    Map<String, List<Logged>> bySuffix = new LinkedHashMap<>();
    Map<Name, List<Logged>> byName = new HashMap<>();
    names()
        .forEach(
            (suffix, name) ->
                byName.put(name, bySuffix.computeIfAbsent(suffix, unused -> new ArrayList<>())));
    Function<Place, List<Logged>> at =
        place ->
            place.directory() != 0 && journal.canonical(place.directory()) == directory
                ? byName.getOrDefault(place.name(), new ArrayList<>())
                : new ArrayList<>();
    for (Logged entry : journal.rewriter.runWithRefused()) {
      Change change = entry.change;
      if (change.isMove()) {
        at.apply(change.place()).clear();
      }
      if (Mode.is(change.mode(), Mode.FILE) && !entry.isPartial) {
        at.apply(change.newPlace()).add(entry);
      } else {
        at.apply(change.newPlace()).clear();
      }
    }
    return bySuffix;
  }

  static boolean startsDatabase(byte @Nullable [] data) {
    return data != null && KIND.startsMain(data);
  }

  /** Whether it is the start of a database or of one of its journals. */
  static boolean startsAnyFile(byte @Nullable [] data) {
    return data != null && (KIND.startsMain(data) || KIND.startsCompanion(data));
  }
}
