package dev.larder.proxy.journal;

import dev.larder.protocol.Mode;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Git;
import dev.larder.protocol.journal.Place;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;

/**
 * What the journal does to one git directory, as of one moment. Names are as {@link Git#nameIn}
 * gives them.
 */
final class PendingRepository {
  /**
   * An entry in the repository.
   *
   * @param file one number for both keys of its file
   * @param from the name that it finds its file by; empty if that is outside
   * @param to the name that its file has afterwards; for a removal, the one that goes
   */
  record Entry(Logged logged, long file, String from, String to) {
    Change.Kind kind() {
      return logged.change.kind();
    }

    boolean isDirectory() {
      return Mode.is(logged.change.mode(), Mode.DIRECTORY);
    }
  }

  final List<Entry> entries = new ArrayList<>();

  /** By name, the file that the first change there expects on the server, with its id. */
  final Map<String, Expected> expected = new HashMap<>();

  /** By name, the file that is there in the end, or 0. */
  final Map<String, Long> last = new TreeMap<>();

  final Set<String> removedDirectories = new HashSet<>();

  /** By file, the last name that it was given. */
  private final Map<Long, String> destinations = new HashMap<>();

  /** By file, the entries that make up its last content. */
  private final Map<Long, List<Logged>> contents = new HashMap<>();

  /** The git directory's id, or 0 if no entry tells. */
  long id;

  /** Its path at the time of the last entry. */
  RemotePath path;

  /** {@code root} is its path on the server. */
  PendingRepository(Journal journal, RemotePath root) {
    assert Thread.holdsLock(journal.lock);
    path = root;
    RemotePath now = root;
    for (Logged logged : journal.rewriter.runWithRefused()) {
      Change change = logged.change;
      RemotePath target = change.newPlace().path();
      if (change.kind() == Change.Kind.RENAME && now.startsWith(change.place().path())) {
        now = now.afterMove(change.place().path(), target);
      } else if (target.startsWith(now) || change.place().path().startsWith(now)) {
        path = now;
        long file = journal.canonical(logged.key());
        add(new Entry(logged, file, nameOf(change.place()), nameOf(change.newPlace())), journal);
      }
    }
  }

  private String nameOf(Place place) {
    return place.path().startsWith(path) ? Git.nameIn(path, place.path()) : "";
  }

  private void add(Entry entry, Journal journal) {
    entries.add(entry);
    Change change = entry.logged.change;
    long directory = journal.canonical(change.newPlace().directory());
    if (id == 0
        && !entry.to.isEmpty()
        && !entry.to.contains("/")
        && !Change.isLocalKey(directory)) {
      id = directory;
    }
    if (entry.kind() == Change.Kind.REMOVE) {
      destinations.putIfAbsent(entry.file, entry.to);
    } else {
      destinations.put(entry.file, entry.to);
    }
    if (entry.isDirectory()) {
      if (entry.kind() == Change.Kind.REMOVE) {
        removedDirectories.add(entry.to);
      } else if (entry.kind() == Change.Kind.CREATE) {
        removedDirectories.remove(entry.to);
      }
      return;
    }
    if (entry.kind() != Change.Kind.CREATE) {
      expected.putIfAbsent(entry.from, new Expected(entry.file, change.file().version()));
    }
    Expected replaced = change.replaced();
    expected.putIfAbsent(
        entry.to, new Expected(journal.canonical(replaced.key()), replaced.version()));
    if (entry.kind() == Change.Kind.RENAME || entry.kind() == Change.Kind.REMOVE) {
      last.put(entry.from, 0L);
    }
    if (entry.kind() != Change.Kind.REMOVE
        && (entry.logged.size >= 0 || Changes.changesNames(change))) {
      last.put(entry.to, entry.file);
    }
    if (entry.logged.size >= 0) {
      List<Logged> parts = contents.computeIfAbsent(entry.file, unused -> new ArrayList<>());
      if (!entry.logged.isPartial) {
        parts.clear();
      }
      parts.add(entry.logged);
    }
  }

  /** git writes most files under a temporary name, so the last one tells what they are. */
  String destinationOf(Entry entry) {
    return destinations.getOrDefault(entry.file, entry.to);
  }

  /** The entries that make up the content at this name in the end. All but the first append. */
  List<Logged> contentAt(String name) {
    return contents.getOrDefault(last.getOrDefault(name, 0L), List.of());
  }

  /** The removal of the git directory itself. */
  Optional<Entry> end() {
    return entries.stream()
        .filter(it -> it.kind() == Change.Kind.REMOVE && it.isDirectory() && it.to.isEmpty())
        .findFirst();
  }

  /** That of the latest change. */
  long time() {
    return entries.stream().mapToLong(entry -> entry.logged.change.time()).max().orElseThrow();
  }

  Logged lastEntry() {
    return entries.get(entries.size() - 1).logged;
  }
}
