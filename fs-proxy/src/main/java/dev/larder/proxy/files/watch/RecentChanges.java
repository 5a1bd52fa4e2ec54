package dev.larder.proxy.files.watch;

import static java.util.Objects.requireNonNullElse;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Name;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.TableLock;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * What programs saw before the latest notices, where no watch is known. Adding a watch sends the
 * mount no request, so this is kept until a search for watches has begun after the notice, and has
 * ended.
 */
final class RecentChanges {
  /**
   * @param passing the last that a name led to after that, if it was another file or none
   * @param searches how many had begun at the last notice
   */
  record Before(Attr attr, Attr passing, long searches) {}

  private final TableLock lock;
  private final Map<Inode, Map<Name, Before>> byDirectory = new HashMap<>();

  /** By inode number, for the notices that give no name. */
  private final Map<Long, Before> byFile = new HashMap<>();

  /** The directories of which all names have been noted. */
  private final Set<Inode> listed = new HashSet<>();

  private long begun;
  private long ended;

  /** How many searches had begun when a lease last ended. */
  private long lapsedAt = -1;

  RecentChanges(TableLock lock) {
    this.lock = lock;
  }

  boolean isEmpty() {
    assert Thread.holdsLock(lock);
    return byDirectory.isEmpty() && byFile.isEmpty();
  }

  void noteLapse() {
    assert Thread.holdsLock(lock);
    lapsedAt = begun;
  }

  boolean hasUnsearchedLapse() {
    assert Thread.holdsLock(lock);
    return lapsedAt >= ended;
  }

  /** Returns true the first time that it is asked of this directory after a lapse. */
  boolean isFirstSinceLapse(Inode directory) {
    assert Thread.holdsLock(lock);
    return listed.add(directory);
  }

  void noteFile(Attr shown) {
    byFile.put(shown.id(), new Before(earliest(shown), shown, begun));
  }

  void noteName(DirEntry entry, Attr shown) {
    assert Thread.holdsLock(lock);
    Map<Name, Before> names =
        byDirectory.computeIfAbsent(entry.directory(), unused -> new LinkedHashMap<>());
    Before earlier = names.get(entry.name());
    Attr first = earlier == null ? earliest(shown) : earlier.attr;
    Attr passing = earlier != null && shown.id() == first.id() ? earlier.passing : shown;
    names.put(entry.name(), new Before(first, passing, begun));
  }

  /** The file as it was before the notices, given how it is now. */
  Attr earliest(Attr shown) {
    assert Thread.holdsLock(lock);
    Before before = byFile.get(shown.id());
    return before == null ? shown : before.attr;
  }

  /** Removes and returns what a directory's changed names led to. */
  Map<Name, Before> take(Inode directory) {
    assert Thread.holdsLock(lock);
    return requireNonNullElse(byDirectory.remove(directory), Map.of());
  }

  /** Removes and returns the names that have lost or gained one of these files. */
  List<Difference> takeMoves(Set<Long> numbers, ShownFiles shown) {
    assert Thread.holdsLock(lock);
    List<Difference> moves = new ArrayList<>();
    byDirectory.forEach(
        (directory, names) ->
            names.forEach(
                (name, before) -> {
                  DirEntry entry = new DirEntry(directory, name);
                  Difference change = new Difference(entry, before.attr, shown.at(entry));
                  if (change.isOfName()
                      && (numbers.contains(before.attr.id())
                          || numbers.contains(change.after().id()))) {
                    moves.add(change);
                  }
                }));
    moves.forEach(move -> forget(move.entry()));
    return moves;
  }

  void forget(DirEntry entry) {
    assert Thread.holdsLock(lock);
    Map<Name, Before> names = byDirectory.get(entry.directory());
    if (names != null) {
      names.remove(entry.name());
    }
  }

  void forget(long number) {
    assert Thread.holdsLock(lock);
    byFile.remove(number);
  }

  void searchBegins() {
    assert Thread.holdsLock(lock);
    begun++;
  }

  void searchEnds() {
    assert Thread.holdsLock(lock);
    ended = begun;
    listed.clear();
  }

  /** Forgets what a search has shown that no one watches. */
  void forgetUnwatched() {
    assert Thread.holdsLock(lock);
    byFile.values().removeIf(before -> before.searches < ended);
    byDirectory.values().forEach(names -> names.values().removeIf(it -> it.searches < ended));
    byDirectory.values().removeIf(Map::isEmpty);
  }
}
