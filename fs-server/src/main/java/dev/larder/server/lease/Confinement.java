package dev.larder.server.lease;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Facts;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.wire.Notice;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Predicate;

/**
 * Keeps from a session with a confined key what one announcement tells of files outside its path,
 * as the other end of a rename.
 */
final class Confinement {
  private final RemotePath limit;
  private final Set<Long> inside = new HashSet<>();
  private final Set<Long> outside = new HashSet<>();

  Confinement(RemotePath limit) {
    this.limit = limit;
  }

  /** Notes a directory whose names or files the announcement describes. */
  void add(long directory, RemotePath path) {
    (path.startsWith(limit) ? inside : outside).add(directory);
  }

  /**
   * @param parents by file, the directory in which it was found
   * @param isLeased whether the session has a lease on this inode
   */
  Notice.Update update(Facts facts, Map<Long, Long> parents, Predicate<Long> isLeased) {
    List<Facts.Entry> entries =
        facts.entries().stream().filter(entry -> inside.contains(entry.directory())).toList();
    List<Attr> attrs =
        facts.attrs().stream()
            .filter(attr -> isLeased.test(attr.id()) || inside.contains(parents.get(attr.id())))
            .toList();
    // A directory that has been moved out may come back, and the session has missed its changes.
    List<Long> lost = outside.stream().filter(isLeased).toList();
    return new Notice.Update(new Facts(facts.sequence(), attrs, entries), lost);
  }
}
