package dev.larder.proxy.journal;

import dev.larder.protocol.FsException;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Marks;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Sealed;
import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.cache.FileCache;
import java.nio.file.Path;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The {@link Marks} of changes that were merged into later ones, or undone by them. The server
 * never sees those, so it is told once it has the rest: a backup of the cache may still hold them.
 * Losing a mark is no error, since that change is then judged by the conflict rules. Guarded by the
 * journal's lock.
 */
final class SupersededMarks {
  private record Stored(int format, List<Long> marks) {}

  private static final Logger LOG = LoggerFactory.getLogger(SupersededMarks.class);
  private static final String FILE = CacheDir.JOURNAL + "/superseded";
  private static final int FORMAT = 1;

  /** The first are kept, since a backup is most likely to have those. */
  private static final int MOST = 16_384;

  private final FileCache cache;
  private final Set<Long> marks = new HashSet<>();
  private boolean hasFile;

  SupersededMarks(FileCache cache) {
    this.cache = cache;
  }

  void load() {
    Path file = cache.directory().file(FILE);
    hasFile = Disk.stat(file).isPresent();
    Sealed.read(Stored.class, file)
        .filter(stored -> stored.format == FORMAT)
        .ifPresent(stored -> marks.addAll(stored.marks));
    cache.recount(file, 0);
  }

  /** Notes the entries of which no change in their place has the mark. */
  void add(List<Logged> entries, Stream<Change> inTheirPlace) {
    Set<Long> kept = inTheirPlace.map(Marks::of).collect(Collectors.toSet());
    entries.stream()
        .map(entry -> Marks.of(entry.change))
        .filter(mark -> !kept.contains(mark))
        .limit(Math.max(0, MOST - marks.size()))
        .forEach(marks::add);
  }

  /** Keeps them for the next process. */
  void save() {
    try {
      hasFile |=
          !marks.isEmpty()
              && cache.store(FILE, Sealed.seal(new Stored(FORMAT, List.copyOf(marks))), false);
    } catch (FsException e) {
      LOG.debug("cannot save the marks of superseded changes: {}", e.getMessage());
    }
  }

  /** Returns them, and forgets them. */
  List<Long> take() {
    List<Long> all = List.copyOf(marks);
    marks.clear();
    if (hasFile) {
      hasFile = false;
      Disk.delete(cache.directory().file(FILE));
      cache.recount(cache.directory().file(FILE), 0);
    }
    return all;
  }
}
