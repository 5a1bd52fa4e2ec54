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
 * Finds what the promises forbid in a history. A file's name says how it is used: lines are only
 * appended to {@code log*}; {@code patched*} is read and changed through one handle; {@code locked}
 * too, under a lock; any other is replaced whole. {@link Delays} has what write-back allows
 * besides.
 */
final class Checker {
  /** The worker that reads the export itself, once all else has stopped. */
  static final String EXPORT = "export";

  /** The worker that reads the export itself all along, under write-back. */
  static final String WATCHER = "watcher";

  enum Breach {
    LOST,
    TORN,
    STALE,
    /** The export had a change without an earlier one of the same worker. */
    DISORDER,
    /** A conflict copy of a write whose mount had kept its session. */
    NEEDLESS_COPY,
    /** Something showed that was never closed, or showed twice. */
    PHANTOM,
    /** An errno that no fault explains, such as EEXIST from a mkdir that was applied twice. */
    WRONG_ERROR
  }

  record Violation(Breach kind, String detail) {}

  /** A dead mount, an unreachable server, and a lock that lapsed. */
  private static final Set<String> EXPECTED_ERRORS =
      Set.of("ENOTCONN", "ECONNABORTED", "EHOSTDOWN", "ENOLCK");

  private final List<Violation> violations = new ArrayList<>();
  private final Map<String, Event> writes = new HashMap<>();

  /** For each version, a time by which the server surely had it. */
  private final Map<String, Long> appliedBy = new HashMap<>();

  private final Set<String> conflicts;
  private final List<String> unclaimedLapses;
  private final List<Event> restarts;
  private final Delays delays;

  private Checker(Set<String> conflicts, List<String> lapses, List<Event> restarts, Delays delays) {
    this.restarts = restarts;
    this.delays = delays;
    this.conflicts = conflicts;
    unclaimedLapses = new ArrayList<>(lapses);
  }

  /**
   * Checks a history.
   *
   * @param conflicts the versions that the server kept
   * @param lapses a worker's name for each lock that its mount lost with its lease
   */
  static List<Violation> check(List<Event> history, Set<String> conflicts, List<String> lapses) {
    return check(history, conflicts, lapses, List.of());
  }

  /** Checks the history of mounts with write-back. */
  static List<Violation> check(
      List<Event> history, Set<String> conflicts, List<String> lapses, List<Absence> absences) {
    Checker checker =
        new Checker(conflicts, lapses, only(Kind.RESTART, history), new Delays(history, absences));
    history.forEach(checker::note);
    history.stream().collect(groupingBy(Event::file)).forEach(checker::checkFile);
    return checker.violations;
  }

  private void note(Event event) {
    if (event.isWrite()) {
      writes.put(event.id(), event);
    }
    if (event.kind() == Kind.ACKNOWLEDGED || event.kind() == Kind.READ) {
      event.ids().forEach(id -> appliedBy.merge(id, event.end(), Math::min));
    } else if (event.kind() == Kind.TORN) {
      report(Breach.TORN, "%s", event);
    } else if (event.kind() == Kind.ERROR && !isExplained(event)) {
      report(Breach.WRONG_ERROR, "%s", event);
    }
  }

  // What was written under a lock fails with EIO once the mount knows that the lock has lapsed.
  private boolean isExplained(Event error) {
    return EXPECTED_ERRORS.contains(error.error())
        || ("EIO".equals(error.error())
            && error.file().equals("patch_under_lock")
            && unclaimedLapses.remove(error.worker()));
  }

  private void checkFile(String file, List<Event> events) {
    List<Event> acknowledged = only(Kind.ACKNOWLEDGED, events);
    List<Event> reads = only(Kind.READ, events);
    reads.forEach(this::checkOrigins);
    only(Kind.GONE, events).forEach(read -> checkGone(read, only(Kind.RENAME, events)));
    if (!acknowledged.isEmpty() && reads.stream().noneMatch(Checker::isOfExport)) {
      report(Breach.LOST, "the export has no whole %s", file);
    }
    checkCopies(only(Kind.COPY, events), reads);
    if (events.get(0).isOfLog()) {
      reads.forEach(read -> checkLog(read, acknowledged));
      return;
    }
    checkFreshness(reads, acknowledged);
    acknowledged.forEach(write -> checkReplayIsKept(write, reads, acknowledged));
    if (events.get(0).name().startsWith("patched")) {
      checkConflictsAreKept(events, acknowledged);
    } else if (events.get(0).name().equals("locked")) {
      checkUpdatesFormAChain(events);
    }
  }

  /** A reader loses its version only if the file is deleted, and the server restarts. */
  private void checkGone(Event read, List<Event> renames) {
    boolean wasDeleted =
        renames.stream().anyMatch(rename -> read.overlaps(rename.start(), arrival(rename)));
    if (!wasDeleted || restarts.stream().noneMatch(it -> read.overlaps(it.start(), it.end()))) {
      report(Breach.WRONG_ERROR, "%s", read);
    }
  }

  private long arrival(Event rename) {
    long known = delays.arrivedBy(rename);
    return known == Long.MAX_VALUE ? rename.end() : known;
  }

  private void checkCopies(List<Event> copies, List<Event> reads) {
    Set<String> placed = new HashSet<>();
    reads.stream().filter(Checker::isOfExport).forEach(read -> placed.addAll(read.ids()));
    for (Event copy : copies) {
      checkOrigins(copy);
      for (String id : copy.ids()) {
        if (!placed.add(id)) {
          report(Breach.PHANTOM, "%s has arrived twice: %s", id, copy);
        } else if (!delays.isDisplaced(id)) {
          report(Breach.NEEDLESS_COPY, "%s", writes.get(id));
        }
      }
    }
  }

  /** A write that was still in the journal when a rival's arrived must end beside that. */
  private void checkReplayIsKept(Event write, List<Event> reads, List<Event> acknowledged) {
    for (Absence absence : delays.absencesOf(write)) {
      boolean wasHeldUp =
          reads.stream()
              .filter(read -> read.start() > Math.max(write.end(), absence.start()))
              .filter(read -> read.end() < absence.back() && !read.worker().equals(WATCHER))
              .anyMatch(read -> appliedBy.get(read.id()) < write.start());
      boolean wasOvertaken =
          wasHeldUp
              && acknowledged.stream()
                  .filter(rival -> !rival.worker().equals(write.worker()))
                  .filter(rival -> rival.start() > write.end() && !delays.isDisplaced(rival.id()))
                  .anyMatch(rival -> delays.arrivedBy(rival) < absence.back());
      if (wasOvertaken && !delays.isDisplaced(write.id()) && !conflicts.contains(write.id())) {
        report(Breach.LOST, "met a rival's change, and has no copy: %s", write);
      }
    }
  }

  private void checkOrigins(Event read) {
    Set<String> seen = new HashSet<>();
    for (String id : read.ids()) {
      Event write = writes.get(id);
      if (!seen.add(id)) {
        report(Breach.PHANTOM, "%s is twice in %s", id, read);
      } else if (write == null
          || write.kind() == Kind.UNCLOSED
          || !write.file().equals(read.file())
          || write.start() > read.end()) {
        report(Breach.PHANTOM, "%s saw %s", read, write);
      }
    }
  }

  private void checkLog(Event read, List<Event> acknowledged) {
    Set<String> lines = new HashSet<>(read.ids());
    for (Event write : acknowledged) {
      if (write.end() < read.start()
          && !lines.contains(write.id())
          && !delays.mayMiss(read, write)) {
        reportMissed(read, write);
      }
    }
  }

  /** No read may see a version that a later close had replaced before the read began. */
  private void checkFreshness(List<Event> reads, List<Event> acknowledged) {
    for (Event read : reads) {
      Event seen = writes.get(read.id());
      long applied = appliedBy.get(read.id());
      boolean isOwn = seen != null && delays.mayShowOwn(read, seen);
      acknowledged.stream()
          .filter(due -> due.end() < read.start() && applied < due.start())
          .filter(due -> !due.id().equals(read.id()) && !delays.mayMiss(read, due))
          .filter(due -> !isOwn || due.worker().equals(read.worker()))
          .max(comparingLong(Event::start))
          .ifPresent(due -> reportMissed(read, due));
    }
  }

  /** Each acknowledged version is the last, or was seen by one that followed, or is a conflict. */
  private void checkConflictsAreKept(List<Event> events, List<Event> acknowledged) {
    Set<String> accounted = new HashSet<>(conflicts);
    for (Event event : events) {
      if (isOfExport(event)) {
        accounted.addAll(event.ids());
      } else if (event.kind() == Kind.ACKNOWLEDGED || event.kind() == Kind.UNSURE) {
        accounted.add(event.base());
      }
    }
    for (Event write : acknowledged) {
      if (!accounted.contains(write.id())) {
        report(Breach.LOST, "replaced unseen and not kept: %s", write);
      }
    }
  }

  private void checkUpdatesFormAChain(List<Event> events) {
    Set<String> applied = new HashSet<>();
    for (Event event : events) {
      if (event.kind() == Kind.ACKNOWLEDGED || event.kind() == Kind.READ) {
        event.ids().stream().filter(id -> !delays.sawUndone(event, id)).forEach(applied::add);
      }
    }
    Map<String, Event> byBase = new HashMap<>();
    for (Event write : events) {
      if (write.isWrite() && applied.contains(write.id()) && !delays.isDisplaced(write.id())) {
        if (write.base() != null && delays.isDisplaced(write.base())) {
          report(Breach.LOST, "an update under the lock of a version that gave way: %s", write);
        }
        Event rival = byBase.put(write.base(), write);
        if (rival != null) {
          report(Breach.LOST, "two updates of one version under the lock: %s, %s", rival, write);
        }
      }
    }
  }

  private void reportMissed(Event read, Event write) {
    Breach live = read.worker().equals(WATCHER) ? Breach.DISORDER : Breach.STALE;
    report(isOfExport(read) ? Breach.LOST : live, "%s missed %s", read, write);
  }

  private void report(Breach kind, String format, Object... arguments) {
    violations.add(new Violation(kind, format.formatted(arguments)));
  }

  private static boolean isOfExport(Event event) {
    return event.worker().equals(EXPORT);
  }

  private static List<Event> only(Kind kind, List<Event> events) {
    return events.stream().filter(e -> e.kind() == kind).sorted(comparingLong(Event::end)).toList();
  }
}
