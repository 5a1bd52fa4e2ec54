package dev.larder.proxy.journal;

import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Basis;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Place;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.LongUnaryOperator;
import java.util.function.Predicate;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * Leaves out of a run of unsent changes what was overwritten or undone later in it. The result
 * gives the same tree. New content never moves ahead of a change that came before it, and no name
 * is given to a file before its content.
 *
 * <p>Each entry becomes a {@link Step}, at the end of its file's chain. A step then absorbs the
 * ones before it that it makes needless, and keeps its own place. So an editor's save,
 *
 * <ol>
 *   <li>create {@code f.tmp},
 *   <li>write {@code f.tmp},
 *   <li>rename {@code f.tmp} over {@code f},
 * </ol>
 *
 * <p>is split into those three and a removal of the old {@code f}. The write absorbs the create,
 * the rename absorbs both, and last the removal is joined to it: one create that replaces {@code
 * f}.
 */
final class Compactor {
  private record Slot(long directory, Name name) {}

  private final LongUnaryOperator canonical;
  private final boolean joinsAppends;
  private final List<Step> steps = new ArrayList<>();

  /** Each file's steps that have not been dropped. */
  private final Map<Long, List<Step>> byFile = new HashMap<>();

  /** The steps that have had a place in each directory. */
  private final Map<Long, List<Step>> byDirectory = new HashMap<>();

  /** The step that last gave or took each name. */
  private final Map<Slot, Step> lastAt = new HashMap<>();

  private final Set<Long> removedDirectories = new HashSet<>();

  /** Steps that must stay where they are, because of a later change of their directory's mode. */
  private final Set<Step> fixed = new HashSet<>();

  // A program may remove an old file because a new one succeeds it. If the server refuses the new
  // one, that removal must wait. So these two sets keep a merge from putting the new file's content
  // after the removal, or from hiding that it took the old file's name.
  private final Set<Slot> namesOfRemovedFiles = new HashSet<>();
  private final Set<Long> madeSinceLastRemoval = new HashSet<>();

  private Compactor(LongUnaryOperator canonical, boolean joinsAppends) {
    this.joinsAppends = joinsAppends;
    this.canonical = canonical;
  }

  /**
   * @param canonical gives the two keys of one file the same number
   * @param joinsAppends whether earlier content may wait for a later append, behind other changes
   */
  static List<Step> compact(
      List<Logged> entries, LongUnaryOperator canonical, boolean joinsAppends) {
    Compactor compactor = new Compactor(canonical, joinsAppends);
    entries.forEach(compactor::split);
    return compactor.joinReplacements();
  }

  // Replacing a file is removing it and then taking its name. Either half may turn out needless.
  private void split(Logged entry) {
    Change change = entry.change;
    Step step = Step.of(entry);
    if (change.replaced().key() != 0) {
      Step removal = new Step(Changes.removal(change.replaced(), change, change.newPlace()));
      removal.endsFile = entry.endsFile;
      removal.sources.add(entry);
      removal.bases = entry.bases;
      add(removal);
      step.change = Changes.replacing(change, Expected.NONE);
      step.endsFile = false;
    }
    add(step);
    if (change.kind() == Change.Kind.CREATE) {
      madeSinceLastRemoval.add(keyOf(change));
    } else if (change.kind() == Change.Kind.REMOVE && removesOldFile(change)) {
      madeSinceLastRemoval.clear();
    }
  }

  private boolean removesOldFile(Change removal) {
    List<Step> chain = byFile.getOrDefault(keyOf(removal), List.of());
    return !chain.isEmpty()
        && chain.get(0).kind() != Change.Kind.CREATE
        && chain.get(chain.size() - 1).kind() == Change.Kind.REMOVE;
  }

  private void add(Step step) {
    Change change = step.change;
    List<Step> chain = byFile.computeIfAbsent(keyOf(change), unused -> new ArrayList<>());
    steps.add(step);
    chain.add(step);

    if (step.kind() == Change.Kind.REMOVE) {
      remove(step, chain);
    } else if (change.setsDirectoryMode()) {
      fixNamesIn(keyOf(change), change.restrictsDirectory());
    } else if (!Mode.is(change.mode(), Mode.DIRECTORY) || step.kind() == Change.Kind.SET_ATTRS) {
      merge(chain);
    }
    for (Change form : List.of(change, step.change)) {
      for (Place place : placesOf(form)) {
        byDirectory.computeIfAbsent(slotOf(place).directory, unused -> new ArrayList<>()).add(step);
        if (Changes.changesNames(form)) {
          lastAt.put(slotOf(place), step);
        }
      }
    }
  }

  // No step may cross a chmod of its directory into a mode that could forbid it. Merging makes a
  // change of names later, and turning a link into a rename makes the removal earlier.
  private void fixNamesIn(long directory, boolean isRestricted) {
    for (Step step : byDirectory.getOrDefault(directory, List.of())) {
      if (isRestricted ? Changes.changesNames(step.change) : step.kind() == Change.Kind.LINK) {
        fixed.add(step);
      }
    }
  }

  /** Lets the file's last step take the place of those before it, as far as it can. */
  private void merge(List<Step> chain) {
    while (chain.size() > 1) {
      Step last = chain.get(chain.size() - 1);
      Step before = chain.get(chain.size() - 2);
      Change merged = merged(chain, before, last);
      if (merged == null) {
        return;
      }
      last.change = merged;
      if (last.content == null) {
        last.content = before.content;
        last.pieces = before.pieces;
        last.appendedFrom = before.appendedFrom;
      } else if (before.content != null && last.appendedFrom >= 0) {
        last.appendedFrom = before.appendedFrom;
      }
      last.absorb(before);
      chain.remove(chain.size() - 2);
      if (last.kind() == Change.Kind.RENAME && slotOf(merged.place()).equals(slotOf(merged.to()))) {
        chain.remove(chain.size() - 1).isDropped = true;
        return;
      }
    }
  }

  private @Nullable Change merged(List<Step> chain, Step before, Step last) {
    Change first = before.change;
    Change second = last.change;
    if (fixed.contains(before) || first.setsDirectoryMode()) {
      return null;
    }
    boolean isSameBase = first.file().version().equals(second.file().version());
    return switch (second.kind()) {
      case WRITE ->
          last.isWhole()
                  && isSameBase
                  && (joinsAppends || last.appendedFrom <= 0)
                  && isOverwritten(first, second)
              ? Changes.merged(first.kind() == Change.Kind.CREATE ? first : second, first, second)
              : null;
      case SET_ATTRS ->
          first.kind() == Change.Kind.SET_ATTRS && isSameBase
              ? Changes.merged(second, first, second)
              : null;
      case RENAME -> renamed(chain, before, second);
      default -> null;
    };
  }

  private boolean isOverwritten(Change first, Change write) {
    return first.kind() == Change.Kind.WRITE
        || first.kind() == Change.Kind.SET_ATTRS
        || (first.kind() == Change.Kind.CREATE
            && slotOf(first.place()).equals(slotOf(write.place())));
  }

  private @Nullable Change renamed(List<Step> chain, Step before, Change rename) {
    Change first = before.change;
    if (first.kind() == Change.Kind.RENAME) {
      Slot source = slotOf(first.place());
      boolean couldHaveStayed =
          before.equals(lastAt.get(source))
              && !removedDirectories.contains(source.directory)
              && slotOf(first.to()).equals(slotOf(rename.place()));
      return couldHaveStayed ? Changes.renamingFrom(first.place(), rename) : null;
    }
    // Only a regular file can be made in place of another, and so stay atomic.
    Change create = chain.get(0).change;
    if (create.kind() != Change.Kind.CREATE
        || fixed.contains(chain.get(0))
        || !madeSinceLastRemoval.contains(keyOf(create))
        || namesOfRemovedFiles.contains(slotOf(create.place()))
        || !Mode.is(create.mode(), Mode.FILE)
        || !chain.subList(1, chain.size() - 1).stream()
            .allMatch(step -> step.kind() == Change.Kind.SET_ATTRS)) {
      return null;
    }
    return first.kind() == Change.Kind.CREATE
        ? Changes.merged(first, first, rename)
        : Changes.merged(rename, first, rename);
  }

  private void remove(Step removal, List<Step> chain) {
    long key = keyOf(removal.change);
    boolean isNew = chain.get(0).kind() == Change.Kind.CREATE;
    if (Mode.is(removal.change.mode(), Mode.DIRECTORY)) {
      removedDirectories.add(key);
      if (isNew && isUnused(key)) {
        drop(chain, step -> true);
      }
    } else if (!removal.endsFile) {
      turnLinkIntoRename(removal, chain);
    } else if (isNew) {
      drop(chain, step -> true);
    } else {
      Version base = removal.change.file().version();
      // The server still has the content that the first of these began from.
      removal.bases = chain.stream().map(step -> step.bases).reduce(List.of(), Basis::join);
      drop(
          chain,
          step -> !Changes.changesNames(step.change) && base.equals(step.change.file().version()));
      removeBeforeRenames(removal, chain);
      namesOfRemovedFiles.add(slotOf(chain.get(chain.size() - 1).change.place()));
    }
  }

  private boolean isUnused(long directory) {
    return byDirectory.getOrDefault(directory, List.of()).stream()
        .filter(step -> !step.isDropped)
        .flatMap(step -> placesOf(step.change).stream())
        .noneMatch(place -> slotOf(place).directory == directory);
  }

  // git stores an object by linking a temporary file to its name, and removing the temporary name.
  private void turnLinkIntoRename(Step removal, List<Step> chain) {
    Step link = chain.get(Math.max(0, chain.size() - 2));
    if (link.kind() == Change.Kind.LINK
        && !fixed.contains(link)
        && slotOf(link.change.place()).equals(slotOf(removal.change.place()))) {
      link.change = Changes.linkAsRename(link.change, removal.change.time());
      link.absorb(chain.remove(chain.size() - 1));
      merge(chain);
    }
  }

  // An editor renames the old version and later removes it. As one removal under the first name,
  // a version that someone else has changed meanwhile stays under that name.
  private void removeBeforeRenames(Step removal, List<Step> chain) {
    List<Step> renames = chain.subList(0, chain.size() - 1);
    if (!renames.isEmpty() && renames.stream().allMatch(it -> it.kind() == Change.Kind.RENAME)) {
      Step first = renames.get(0);
      first.change = Changes.removal(removal.change.file(), removal.change, first.change.place());
      first.endsFile = true;
      List<Step> rest = chain.subList(1, chain.size());
      rest.forEach(first::absorb);
      rest.clear();
    }
  }

  private static void drop(List<Step> chain, Predicate<Step> needless) {
    chain.stream().filter(needless).forEach(step -> step.isDropped = true);
    chain.removeIf(step -> step.isDropped);
  }

  /** A removal waits for the next file to take its name, so that the name is never absent. */
  private List<Step> joinReplacements() {
    Map<Slot, Step> removals = new HashMap<>();
    for (Step step : steps) {
      if (step.isDropped || !Changes.changesNames(step.change)) {
        continue;
      }
      Slot slot = slotOf(step.change.newPlace());
      Step removal = removals.remove(slot);
      if (step.kind() == Change.Kind.REMOVE) {
        removals.put(slot, step);
      } else if (removal != null && mayReplace(step.change, removal.change)) {
        step.change =
            Changes.replacing(step.change, removal.change.file())
                .withVictimsFormerNames(removal.change.victimsFormerNames());
        step.endsFile = removal.endsFile;
        step.absorb(removal);
      }
    }
    List<Step> kept = steps.stream().filter(step -> !step.isDropped).toList();
    for (Step step : kept) {
      List<Logged> inOrder =
          step.sources.stream()
              .distinct()
              .sorted(Comparator.comparingLong(entry -> entry.sequence))
              .toList();
      step.sources.clear();
      step.sources.addAll(inOrder);
    }
    return kept;
  }

  private boolean mayReplace(Change change, Change removal) {
    boolean takesName =
        change.kind() == Change.Kind.RENAME
            || (change.kind() == Change.Kind.CREATE && Mode.is(change.mode(), Mode.FILE));
    return takesName
        && keyOf(change) != keyOf(removal)
        && Mode.is(change.mode(), Mode.DIRECTORY) == Mode.is(removal.mode(), Mode.DIRECTORY);
  }

  private long keyOf(Change change) {
    return canonical.applyAsLong(change.file().key());
  }

  private Slot slotOf(Place place) {
    return new Slot(canonical.applyAsLong(place.directory()), place.name());
  }

  private static List<Place> placesOf(Change change) {
    return Stream.of(change.place(), change.to()).filter(it -> it.directory() != 0).toList();
  }
}
