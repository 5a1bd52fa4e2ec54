package dev.larder.protocol.journal;

import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.function.LongUnaryOperator;
import java.util.stream.Stream;

/**
 * The files and names that refused changes concern. A later change of any of them must wait too,
 * and then blocks what it concerns. So must one that would destroy what the refused content is to
 * take the place of. The mount and the server apply this one rule.
 */
public final class Blocked {
  private record Slot(long directory, Name name) {}

  private static final int OWNER_SEARCH = 0100;

  private final Set<Long> files = new HashSet<>();
  private final Set<Long> unmade = new HashSet<>();
  private final Set<Long> directories = new HashSet<>();
  private final Set<Slot> names = new HashSet<>();
  private final List<RemotePath> paths = new ArrayList<>();
  private final Successors successors = new Successors();
  private final LongUnaryOperator canonical;

  /** {@code canonical} gives the two keys of one file the same number. */
  public Blocked(LongUnaryOperator canonical) {
    this.canonical = canonical;
  }

  public void add(Change change) {
    files.add(keyOf(change.file()));
    successors.add(change);
    Collections.addAll(paths, change.place().path(), change.to().path());
    if (change.replaced().key() != 0) {
      files.add(keyOf(change.replaced()));
    }
    if (change.kind() == Change.Kind.CREATE) {
      unmade.add(keyOf(change.file()));
    }
    for (Slot slot : slotsOf(change)) {
      names.add(slot);
      directories.add(slot.directory);
    }
  }

  public boolean blocks(Change change) {
    long victim = keyOf(change.victim());
    return files.contains(keyOf(change.file()))
        || files.contains(keyOf(change.replaced()))
        || directories.contains(victim)
        || successors.areNeededBy(change)
        || (change.restrictsDirectory() && needsRights(change))
        || slotsOf(change).stream()
            .anyMatch(slot -> names.contains(slot) || unmade.contains(slot.directory));
  }

  /** Whether a waiting change could not be made once the directory has this mode. */
  private boolean needsRights(Change chmod) {
    return directories.contains(keyOf(chmod.file()))
        || ((chmod.attrs().mode() & OWNER_SEARCH) == 0
            && paths.stream().anyMatch(path -> path.startsWith(chmod.place().path())));
  }

  private long keyOf(Expected file) {
    return canonical.applyAsLong(file.key());
  }

  private List<Slot> slotsOf(Change change) {
    return Stream.of(change.place(), change.to())
        .filter(place -> place.directory() != 0)
        .map(place -> new Slot(canonical.applyAsLong(place.directory()), place.name()))
        .toList();
  }
}
