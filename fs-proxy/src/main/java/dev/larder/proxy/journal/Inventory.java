package dev.larder.proxy.journal;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Mode;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.sys.Fd;
import java.util.ArrayList;
import java.util.Collection;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;

/** Says what the journal would send, and what files that would leave. */
public final class Inventory {
  /** Where a change stands. */
  public enum State {
    WAITING,
    REFUSED,
    /** It comes after damage in the journal, and is never sent. */
    DAMAGED
  }

  /** A change without its content. Its size is -1 if it has none. */
  public record Waiting(Change change, long size, State state) {}

  /**
   * A file with pending content, under the name that it has after all the changes.
   *
   * @param whole false if only what was appended is here
   */
  public record File(long id, RemotePath path, long size, long time, boolean whole) {}

  private static final class Found {
    final List<Logged> parts = new ArrayList<>();
    final List<RemotePath> paths = new ArrayList<>();
  }

  private final Journal journal;

  /** By the sequence number of each file's last content. */
  private Map<Long, Found> byLastPart = Map.of();

  public Inventory(Journal journal) {
    this.journal = journal;
  }

  /** In order, without what has been overwritten or undone. */
  public List<Waiting> changes() {
    synchronized (journal.lock) {
      List<Logged> run = journal.rewriter.run();
      List<Waiting> all = new ArrayList<>();
      journal.live.values().stream()
          .limit(journal.live.size() - run.size())
          .forEach(entry -> all.add(new Waiting(entry.change, entry.size, stateOf(entry))));
      for (Step step : Compactor.compact(run, journal::canonical, journal.joinsAppends)) {
        all.add(
            new Waiting(step.change, step.content == null ? -1 : step.content.size, State.WAITING));
      }
      return all;
    }
  }

  private static State stateOf(Logged entry) {
    return entry.stage == Logged.Stage.STRANDED
        ? State.DAMAGED
        : entry.refusal != null ? State.REFUSED : State.WAITING;
  }

  /** For a journal that nothing is sending. */
  public List<File> files() {
    List<File> files = new ArrayList<>();
    find()
        .forEach(
            (id, found) -> {
              Logged last = found.parts.get(found.parts.size() - 1);
              files.add(
                  new File(
                      id,
                      found.paths.get(0),
                      last.size,
                      last.change.time(),
                      !found.parts.get(0).isPartial));
            });
    return files;
  }

  /** Writes the content of one of those into an empty file. */
  public void export(long id, Fd target) {
    for (Logged part : requireNonNull(find().get(id)).parts) {
      journal.segments.copyTo(part, target);
    }
  }

  private Map<Long, Found> find() {
    if (byLastPart.isEmpty()) {
      Map<Long, Found> byKey = new LinkedHashMap<>();
      synchronized (journal.lock) {
        journal.live.values().stream()
            .filter(entry -> entry.stage != Logged.Stage.STRANDED)
            .forEach(entry -> follow(entry, byKey));
      }
      Map<Long, Found> result = new LinkedHashMap<>();
      byKey.values().forEach(it -> result.put(it.parts.get(it.parts.size() - 1).sequence, it));
      byLastPart = result;
    }
    return byLastPart;
  }

  private void follow(Logged entry, Map<Long, Found> byKey) {
    Change change = entry.change;
    RemotePath from = change.place().path();
    RemotePath to = change.newPlace().path();
    long victim = journal.canonical(change.victim().key());
    if (entry.endsFile) {
      byKey.remove(victim);
    } else if (byKey.containsKey(victim) && byKey.get(victim).paths.size() > 1) {
      byKey.get(victim).paths.remove(to);
    }
    long key = journal.canonical(entry.key());
    if (entry.size >= 0) {
      Found found = byKey.computeIfAbsent(key, unused -> new Found());
      found.parts.removeIf(earlier -> !entry.isPartial);
      found.parts.add(entry);
      if (!found.paths.contains(from)) {
        found.paths.add(from);
      }
    }
    Found moved = byKey.get(key);
    if (change.kind() == Change.Kind.LINK && moved != null) {
      moved.paths.add(to);
    } else if (change.kind() == Change.Kind.RENAME) {
      Collection<Found> affected =
          Mode.is(change.mode(), Mode.DIRECTORY)
              ? byKey.values()
              : Stream.ofNullable(moved).toList();
      affected.forEach(found -> found.paths.replaceAll(path -> path.afterMove(from, to)));
    }
  }
}
