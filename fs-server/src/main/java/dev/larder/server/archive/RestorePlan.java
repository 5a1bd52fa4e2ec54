package dev.larder.server.archive;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.journal.Sqlite;
import dev.larder.protocol.wire.HistoryReply.Effect;
import dev.larder.protocol.wire.HistoryReply.PathEffect;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.TreeSet;
import java.util.function.BiFunction;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Compares the tree of a moment with the export, and says how to get from this to that. */
public final class RestorePlan {
  /** What to do with a path. */
  public enum Action {
    /** Puts {@code wanted} there, in place of any file. */
    WRITE,
    /** Renames {@code wanted} from where it is now. */
    MOVE,
    REMOVE,
    /** Gives it the attributes of {@code wanted}. */
    SET_ATTRIBUTES,
    /** Lets a directory's owner write in it, until its attributes are set. */
    UNLOCK
  }

  /**
   * One change.
   *
   * @param found what must have the path, or null if the plan has freed or made it
   * @param shown null for a step that only serves others
   */
  public record Step(
      Action action,
      String path,
      PastFile wanted,
      @Nullable FileState found,
      @Nullable Effect shown) {}

  private static final int OWNER_ALL = 0700;
  private static final String CHANGED = "changed directly in the export; --force replaces it";

  private final Rewind then;
  private final long time;
  private final boolean force;
  private final BiFunction<PastContent, Long, PastReader> readers;
  private final List<Step> unlocks = new ArrayList<>();
  private final List<Step> writes = new ArrayList<>();

  /** They wait, since what is written may be copied from what is removed. */
  private final List<Step> removals = new ArrayList<>();

  private final List<Step> attributes = new ArrayList<>();
  private final List<PathEffect> problems = new ArrayList<>();

  public RestorePlan(
      Rewind then, long time, boolean force, BiFunction<PastContent, Long, PastReader> readers) {
    this.then = then;
    this.time = time;
    this.force = force;
    this.readers = readers;
  }

  public List<Step> steps() {
    return Stream.of(unlocks, writes, removals, attributes).flatMap(List::stream).toList();
  }

  /** A file that has only been renamed is renamed back, whatever its size. */
  private void findMoves() {
    Set<PastFile> leaving = new HashSet<>();
    removals.forEach(step -> leaving.add(step.wanted));
    Set<PastFile> moved = new HashSet<>();
    for (int i = 0; i < writes.size(); i++) {
      Step step = writes.get(i);
      PastFile file = step.wanted;
      if (step.action == Action.WRITE
          && step.found == null
          && file.hasLiveContent()
          && file.state.links() == 1
          && now(file).links() == 1
          && hasAttributes(file, file.state)
          && leaving.contains(file)
          && moved.add(file)) {
        writes.set(i, new Step(Action.MOVE, step.path, file, null, Effect.MOVED_BACK));
      }
    }
    removals.removeIf(step -> moved.contains(step.wanted));
  }

  public List<PathEffect> problems() {
    return problems;
  }

  /** Plans for {@code target} to become what {@code path} was. A mount's root stays a directory. */
  public void add(String path, String target, boolean isRoot) {
    PastFile wanted = then.at(path);
    PastFile found = then.live.at(target);
    boolean isCopy = !target.equals(path);
    if (isCopy && found != null) {
      throw new FsException(Errno.EEXIST, "the destination exists; name a new one");
    }
    if (wanted == null || !wanted.state.isFile()) {
      for (Event gap : then.gaps) {
        problem(
            Effect.NOT_KEPT,
            EventPaths.isWithin(gap.path(), path) ? gap.path() : path,
            "some changes here are no longer in the history");
      }
    }
    if (wanted == null && found == null) {
      throw new FsException(
          Errno.ENOENT,
          problems.isEmpty()
              ? "history knows of no such file at that time"
              : "some changes there are no longer in the history, and it knows of no such file");
    }
    if (isRoot && (wanted == null || !wanted.state.isDirectory())) {
      throw new FsException(Errno.EINVAL, "the mounted directory did not exist at that time");
    }
    if (wanted != null && found == null && isKnown(wanted)) {
      makeParents(EventPaths.parent(target), isCopy);
    }
    if (isRoot || path.isEmpty()) {
      compare(target, wanted, found);
    } else {
      compareWithCompanions(path, target);
    }
    findMoves();
    for (String directory : then.disturbed) {
      if (EventPaths.isWithin(directory, path)) {
        problem(Effect.CHANGED_DIRECTLY, directory, "its names were also changed in the export");
      }
    }
  }

  private void compareWithCompanions(String path, String target) {
    List<Pair> group = new ArrayList<>(List.of(new Pair(target, then.at(path), liveAt(target))));
    if (isDatabase(group.get(0))) {
      for (String suffix : Sqlite.FILES.suffixes()) {
        group.add(new Pair(target + suffix, then.at(path + suffix), liveAt(target + suffix)));
      }
    }
    compareTogether(group);
  }

  private @Nullable PastFile liveAt(String path) {
    return then.live.at(path);
  }

  private void makeParents(String path, boolean mustExist) {
    PastFile found = liveAt(path);
    PastFile wanted = then.at(path);
    if (found == null && wanted != null && !mustExist) {
      makeParents(EventPaths.parent(path), false);
      writes.add(new Step(Action.WRITE, path, wanted, null, Effect.CREATED));
      attributes.add(0, new Step(Action.SET_ATTRIBUTES, path, wanted, null, null));
    } else if (found == null || !now(found).isDirectory()) {
      throw new FsException(Errno.ENOTDIR, "there is no directory to put it in");
    }
  }

  /** What a path had then, and what it has now. */
  private record Pair(String path, @Nullable PastFile wanted, @Nullable PastFile found) {}

  private void compareEntries(String path, @Nullable PastFile wanted, @Nullable PastFile found) {
    Set<String> names = new TreeSet<>();
    if (wanted != null) {
      names.addAll(then.live.names(wanted));
      names.addAll(wanted.formerEntries.keySet());
    }
    if (found != null) {
      names.addAll(then.live.names(found));
    }
    List<Pair> directories = new ArrayList<>();
    Set<String> done = new HashSet<>();
    for (String name : names) {
      Pair pair = pairOf(path, wanted, found, name);
      if (pair.wanted != null && pair.wanted.state.isDirectory()) {
        directories.add(pair);
      } else if (done.add(name)) {
        List<Pair> group = new ArrayList<>(List.of(pair));
        List<String> others =
            Sqlite.FILES.suffixes().stream().map(name::concat).filter(names::contains).toList();
        if (!others.isEmpty() && isDatabase(pair)) {
          others.forEach(other -> group.add(pairOf(path, wanted, found, other)));
          done.addAll(others);
        }
        compareTogether(group);
      }
    }
    directories.stream()
        .filter(pair -> !done.contains(EventPaths.last(pair.path)))
        .forEach(pair -> compare(pair.path, pair.wanted, pair.found));
  }

  private Pair pairOf(
      String directory, @Nullable PastFile wanted, @Nullable PastFile found, String name) {
    return new Pair(
        directory + "/" + name,
        wanted == null ? null : then.child(wanted, name),
        found == null ? null : then.live.child(found, name));
  }

  /** A database must never lie beside a journal of another time. The main file is the first. */
  private void compareTogether(List<Pair> group) {
    int[] marks = {writes.size(), removals.size(), attributes.size()};
    boolean isSound = true;
    for (Pair pair : group) {
      boolean isMain = pair.path.equals(group.get(0).path);
      boolean isRebuilt = Sqlite.FILES.isRebuilt(pair.path.substring(group.get(0).path.length()));
      if (!isMain && isRebuilt && writes.size() == marks[0] && removals.size() == marks[1]) {
        continue;
      }
      boolean isRestored = compare(pair.path, isRebuilt ? null : pair.wanted, pair.found);
      isSound &= isRestored || (!isMain && pair.found == null);
    }
    if (!isSound && group.size() > 1) {
      writes.subList(marks[0], writes.size()).clear();
      removals.subList(marks[1], removals.size()).clear();
      attributes.subList(marks[2], attributes.size()).clear();
      problem(Effect.NOT_KEPT, group.get(0).path, "a database is restored whole or not at all");
    } else if (group.size() > 1 && writes.size() > marks[0]) {
      // SQLite would apply a later journal, so that does not wait for the rest of the tree.
      List<Step> journals = removals.subList(marks[1], removals.size());
      writes.addAll(journals);
      journals.clear();
    }
  }

  private boolean isDatabase(Pair pair) {
    PastContent.Live live = pair.found == null ? null : pair.found.live;
    PastContent content =
        pair.wanted != null && pair.wanted.content != null
            ? pair.wanted.content
            : live != null && live.state().isFile() ? new PastContent(live, null, null) : null;
    try (PastReader reader = content == null ? null : readers.apply(content, 16L)) {
      return reader != null && Sqlite.FILES.startsMain(reader.read(0));
    } catch (FsException unreadable) {
      return false;
    }
  }

  /** Returns whether the path will be as it was. */
  private boolean compare(String path, @Nullable PastFile past, @Nullable PastFile found) {
    PastFile wanted = past != null && isMadeLater(past) ? null : past;
    if (wanted == null) {
      return found == null || remove(path, found, removals);
    } else if (wanted.state.isDirectory()) {
      boolean stays = found != null && now(found).isDirectory();
      if (found != null && !stays && !remove(path, found, writes)) {
        return false;
      }
      compareDirectories(path, wanted, stays ? found : null);
      return true;
    } else if (!isKnown(wanted)) {
      boolean isDirect = wanted.isChangedDirectly || isNewer(wanted);
      return isDirect
          ? problem(Effect.CHANGED_DIRECTLY, path, "edited in the export, which keeps no version")
          : problem(Effect.NOT_KEPT, path, "the version of that time is not kept");
    }
    boolean isPlanned = compareFiles(path, wanted, found);
    if (isPlanned && wanted.state.ctime() > time) {
      problem(Effect.CHANGED_DIRECTLY, path, "its name or attributes were changed in the export");
    }
    return isPlanned;
  }

  private boolean compareFiles(String path, PastFile wanted, @Nullable PastFile found) {
    if (found == null) {
      writes.add(new Step(Action.WRITE, path, wanted, null, Effect.CREATED));
    } else if (now(found).isDirectory()) {
      if (!remove(path, found, writes)) {
        return false;
      }
      writes.add(new Step(Action.WRITE, path, wanted, null, Effect.CREATED));
    } else if (!haveSameContent(wanted, found)) {
      if (!mayDestroy(path, found)) {
        return problem(Effect.CHANGED_DIRECTLY, path, CHANGED);
      }
      writes.add(new Step(Action.WRITE, path, wanted, now(found), Effect.REPLACED));
    } else if (!hasAttributes(found, wanted.state)) {
      if (found.isChangedDirectly && !force) {
        return problem(Effect.CHANGED_DIRECTLY, path, CHANGED);
      }
      attributes.add(new Step(Action.SET_ATTRIBUTES, path, wanted, now(found), Effect.ATTRIBUTES));
    }
    return true;
  }

  private void compareDirectories(String path, PastFile wanted, @Nullable PastFile found) {
    int problemsBefore = problems.size();
    int start = unlocks.size();
    int steps = writes.size() + removals.size();
    if (found == null) {
      writes.add(new Step(Action.WRITE, path, wanted, null, Effect.CREATED));
    }
    compareEntries(path, wanted, found);
    boolean isChanged = writes.size() + removals.size() > steps;
    if (isChanged && found != null) {
      unlock(path, found, start);
    }
    if (wanted.isUnreadable || (found != null && found.isUnreadable)) {
      problem(Effect.NOT_KEPT, path, "what else this directory had is not known");
    } else if (wanted.state.ctime() > time && problems.size() == problemsBefore) {
      problem(Effect.CHANGED_DIRECTLY, path, "its names or attributes were changed in the export");
    }
    boolean differs = found != null && !hasAttributes(found, wanted.state);
    if (found != null && differs && found.isChangedDirectly && !force) {
      problem(Effect.CHANGED_DIRECTLY, path, CHANGED);
      attributes.add(new Step(Action.SET_ATTRIBUTES, path, asItIs(found), null, null));
    } else if (isChanged || differs) {
      boolean isNews = found != null && !now(found).hasAccessOf(wanted.state);
      Effect shown = isNews || !isChanged ? Effect.ATTRIBUTES : null;
      attributes.add(new Step(Action.SET_ATTRIBUTES, path, wanted, null, shown));
    }
  }

  private boolean unlock(String path, PastFile directory, int position) {
    boolean isLocked = (now(directory).mode() & OWNER_ALL) != OWNER_ALL;
    if (isLocked) {
      unlocks.add(position, new Step(Action.UNLOCK, path, directory, now(directory), null));
    }
    return isLocked;
  }

  /** Returns whether all of it goes. */
  private boolean remove(String path, PastFile found, List<Step> steps) {
    boolean isEmptied = !found.isUnreadable;
    boolean isUnlocked = false;
    if (now(found).isDirectory()) {
      isUnlocked = unlock(path, found, unlocks.size());
      for (String name : new TreeSet<>(then.live.names(found))) {
        PastFile child = then.live.child(found, name);
        isEmptied &= child == null || remove(path + "/" + name, child, steps);
      }
    }
    if (isEmptied && mayDestroy(path, found)) {
      steps.add(new Step(Action.REMOVE, path, found, now(found), Effect.REMOVED));
      return true;
    } else if (isUnlocked) {
      attributes.add(new Step(Action.SET_ATTRIBUTES, path, asItIs(found), null, null));
    }
    if (found.isUnreadable) {
      return problem(Effect.FAILED, path, "the server cannot read this directory");
    }
    return isEmptied
        && problem(
            Effect.CHANGED_DIRECTLY, path, "made or changed in the export; --force removes it");
  }

  private boolean mayDestroy(String path, PastFile found) {
    return force
        || (!found.isChangedDirectly
            && (found.isOfMounts || (found.state.ctime() <= time && !isBroughtIn(path))));
  }

  /**
   * Whether an old file may have come to this path inside a directory that was moved directly. That
   * leaves no mark on the file itself.
   */
  private boolean isBroughtIn(String path) {
    PastFile found = liveAt(path);
    if (found == null || found.equals(then.at(path))) {
      return false;
    }
    // A directory that a mount has made had nothing old in it.
    return found.isOfMounts
        || (!found.isPlacedByMount
            && (found.isChangedDirectly
                || found.state.ctime() > time
                || isBroughtIn(EventPaths.parent(path))));
  }

  /** Whether someone has made it directly since. */
  private boolean isMadeLater(PastFile file) {
    return file.birth > time && file.state.ctime() > time;
  }

  /** Whether even its oldest known version was written after the moment. */
  private boolean isNewer(PastFile file) {
    return file.state.ctime() > time && file.state.mtime() > time;
  }

  private boolean isKnown(PastFile file) {
    int mode = file.state.mode();
    if (file.state.isDirectory()) {
      return true;
    } else if (isNewer(file)) {
      return false;
    } else if (Mode.is(mode, Mode.BLOCK_DEVICE) || Mode.is(mode, Mode.CHARACTER_DEVICE)) {
      return file.live != null;
    }
    return file.state.isFile()
        ? file.content != null
        : !Mode.is(mode, Mode.SYMLINK) || !file.target.isEmpty();
  }

  private boolean haveSameContent(PastFile wanted, PastFile found) {
    FileState now = now(found);
    if (wanted.equals(found) && (!now.isFile() || wanted.hasLiveContent())) {
      return true;
    } else if (!now.hasContentOf(wanted.state) || now.links() > 1 || wanted.state.links() > 1) {
      return false;
    } else if (!now.isFile()) {
      return wanted.target.equals(found.target);
    }
    // An earlier restore has left a copy.
    try (PastReader one = readers.apply(requireNonNull(wanted.content), now.size());
        PastReader other = readers.apply(new PastContent(found.live, null, null), now.size())) {
      for (long offset = 0; offset < now.size(); ) {
        byte[] chunk = one.read(offset);
        if (!Arrays.equals(chunk, other.read(offset))) {
          return false;
        }
        offset += chunk.length;
      }
      return true;
    } catch (FsException unreadable) {
      return false;
    }
  }

  private static boolean hasAttributes(PastFile found, FileState state) {
    return now(found).hasAccessOf(state) && now(found).mtime() == state.mtime();
  }

  private static PastFile asItIs(PastFile found) {
    return new PastFile(null, now(found));
  }

  private static FileState now(PastFile found) {
    return requireNonNull(found.live).state();
  }

  private boolean problem(Effect effect, String path, String reason) {
    PathEffect line = new PathEffect(effect, EventPaths.remote(path), reason);
    if (problems.isEmpty() || !problems.get(problems.size() - 1).equals(line)) {
      problems.add(line);
    }
    return false;
  }
}
