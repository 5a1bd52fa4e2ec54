package dev.larder.proxy.journal;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.journal.Change;
import java.util.List;
import java.util.Objects;
import java.util.stream.Stream;

/**
 * The names that files were lately moved from. An editor's move of the old version may have been
 * applied long before it removes that, so the removal itself must say what the file was called.
 */
final class FormerNames {
  private static final int NAMES_OF_A_FILE = 4;
  private static final int FILES = 16_384;

  private final Cache<Long, List<Name>> byKey =
      Caffeine.newBuilder().maximumSize(FILES).executor(Runnable::run).build();

  /** Takes note of a change that is about to be logged, and returns it as it should be logged. */
  Change noteAndAddTo(Change change) {
    if (change.isMove() && Mode.is(change.mode(), Mode.FILE)) {
      long key = change.file().key();
      Stream<Name> names = Stream.concat(Stream.of(change.place().name()), of(key).stream());
      byKey.put(key, names.distinct().limit(NAMES_OF_A_FILE).toList());
    }
    return addTo(change);
  }

  Change addTo(Change change) {
    List<Name> names = of(change.victim().key());
    return names.isEmpty() ? change : change.withVictimsFormerNames(names);
  }

  /** Carries a new file's names over to the id that the server has given it. */
  void settled(long key, long id) {
    List<Name> names = of(key);
    if (!names.isEmpty()) {
      byKey.asMap().putIfAbsent(id, names);
    }
  }

  private List<Name> of(long key) {
    return Objects.requireNonNullElse(byKey.getIfPresent(key), List.of());
  }
}
