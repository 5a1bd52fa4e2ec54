package dev.larder.it.faults;

import static java.util.Comparator.comparingLong;
import static java.util.stream.Collectors.groupingBy;

import dev.larder.it.faults.Event.Kind;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * What write-back allows a history: a write that was not synced when its mount lost its session may
 * arrive late, or beside its name. Without absences it allows nothing.
 */
final class Delays {
  private static final long UNDOING_NANOS = 1_000_000_000;

  /** By id, when a sync of this write or a later one of its worker had returned. */
  private final Map<String, Long> syncedBy = new HashMap<>();

  /** By id, when the export was known to have this write or a later one of its worker. */
  private final Map<String, Long> arrivedBy = new HashMap<>();

  private final Map<String, List<Absence>> caughtBy = new HashMap<>();
  private final Set<String> displaced = new HashSet<>();
  private final Map<String, Long> undoneAt;

  /** By id, the workers that have read it under the file's own name. */
  private final Map<String, Set<String>> readers = new HashMap<>();

  Delays(List<Event> history, List<Absence> absences) {
    Map<String, Long> seenInExport = new HashMap<>();
    Set<String> copied = new HashSet<>();
    undoneAt = undoneVersions(history);
    for (Event event : history) {
      if (event.kind() == Kind.READ && !event.isOfLog()) {
        readers.computeIfAbsent(event.id(), unused -> new HashSet<>()).add(event.worker());
      }
      if (event.kind() == Kind.COPY) {
        copied.addAll(event.ids());
      } else if (event.kind() == Kind.READ && event.worker().equals(Checker.WATCHER)) {
        event.ids().stream()
            .filter(id -> !sawUndone(event, id))
            .forEach(id -> seenInExport.merge(id, event.end(), Math::min));
      }
    }
    history.stream()
        .filter(event -> event.isWrite() || event.kind() == Kind.SYNCED)
        .sorted(comparingLong(Event::end).reversed())
        .collect(groupingBy(Event::worker))
        .values()
        .forEach(newestFirst -> follow(newestFirst, absences, seenInExport, copied));
  }

  /** By id, when a version went away again that the watcher had seen in a publish cut short. */
  private static Map<String, Long> undoneVersions(List<Event> history) {
    Map<String, Long> undoneAt = new HashMap<>();
    for (Event undo : history.stream().filter(event -> event.kind() == Kind.UNDONE).toList()) {
      List<Event> reads =
          history.stream()
              .filter(it -> it.kind() == Kind.READ && it.worker().equals(Checker.WATCHER))
              .filter(it -> it.file().equals(undo.file()))
              .sorted(comparingLong(Event::start))
              .toList();
      List<String> after =
          reads.stream()
              .filter(it -> it.start() > undo.end())
              .findFirst()
              .map(Event::ids)
              .orElse(List.of());
      List<Event> before = reads.stream().filter(it -> it.start() <= undo.end()).toList();
      // The log's line comes a moment after the undoing, so the last reads may show that already.
      before.stream()
          .filter(it -> it.start() > undo.end() - UNDOING_NANOS)
          .flatMap(it -> it.ids().stream())
          .filter(id -> !after.contains(id))
          .forEach(id -> undoneAt.merge(id, undo.end(), Math::max));
    }
    return undoneAt;
  }

  private void follow(
      List<Event> newestFirst,
      List<Absence> absences,
      Map<String, Long> seenInExport,
      Set<String> copied) {
    long synced = Long.MAX_VALUE;
    long arrived = Long.MAX_VALUE;
    Map<String, Set<Absence>> copiedIn = new HashMap<>();
    Map<String, Event> nextOfFile = new HashMap<>();
    for (Event event : newestFirst) {
      if (event.kind() == Kind.SYNCED) {
        synced = event.end();
        continue;
      }
      long seen = Math.min(synced, seenInExport.getOrDefault(event.id(), synced));
      arrived = Math.min(arrived, seen);
      List<Absence> caught = new ArrayList<>();
      for (Absence absence : absences) {
        if (absence.worker().equals(event.worker())
            && event.start() < absence.end()
            && absence.start() < synced) {
          caught.add(absence);
        }
      }
      syncedBy.put(event.id(), synced);
      // After an absence, a version that was overwritten before it was sent is left out.
      Event next = nextOfFile.put(event.file(), event);
      boolean mayBeLeftOut =
          !caught.isEmpty() && !event.isOfLog() && next != null && next.start() < arrived;
      arrivedBy.put(event.id(), mayBeLeftOut ? Math.min(seen, arrivedBy.get(next.id())) : arrived);
      caughtBy.put(event.id(), caught);
      // A copy holds only the last of the versions that waited together, but all of a log's lines.
      Set<Absence> withCopy = copiedIn.computeIfAbsent(event.file(), unused -> new HashSet<>());
      if (copied.contains(event.id())) {
        withCopy.addAll(caught);
      } else if (!readers.getOrDefault(event.id(), Set.of()).stream()
          .allMatch(event.worker()::equals)) {
        withCopy.clear();
      }
      if ((copied.contains(event.id()) || !event.isOfLog())
          && caught.stream().anyMatch(withCopy::contains)) {
        displaced.add(event.id());
      }
    }
  }

  /** The absences that may have found the write in the journal. */
  List<Absence> absencesOf(Event write) {
    return caughtBy.getOrDefault(write.id(), List.of());
  }

  /** Whether this is the watcher's look at a version in a publish that was then undone. */
  boolean sawUndone(Event read, String id) {
    return read.worker().equals(Checker.WATCHER)
        && read.start() <= undoneAt.getOrDefault(id, Long.MIN_VALUE);
  }

  /** Whether the write has gone to a conflict copy. */
  boolean isDisplaced(String id) {
    return displaced.contains(id);
  }

  long arrivedBy(Event write) {
    return arrivedBy.getOrDefault(write.id(), Long.MAX_VALUE);
  }

  /** Whether the read may miss this write, which was acknowledged before it began. */
  boolean mayMiss(Event read, Event write) {
    if (isDisplaced(write.id())) {
      return true;
    }
    return switch (read.worker()) {
      case Checker.EXPORT -> false;
      case Checker.WATCHER -> read.start() <= arrivedBy(write);
      default -> !read.worker().equals(write.worker()) && isHeldUp(write, read);
    };
  }

  /** Whether the read may show its own worker's write, though another has replaced that unseen. */
  boolean mayShowOwn(Event read, Event write) {
    return read.worker().equals(write.worker()) && isHeldUp(write, read);
  }

  private boolean isHeldUp(Event write, Event read) {
    return absencesOf(write).stream().anyMatch(absence -> absence.start() < read.end())
        && read.start() <= syncedBy.get(write.id());
  }
}
