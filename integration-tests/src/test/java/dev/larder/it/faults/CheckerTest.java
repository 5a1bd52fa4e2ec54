package dev.larder.it.faults;

import static dev.larder.it.faults.Checker.Breach.DISORDER;
import static dev.larder.it.faults.Checker.Breach.LOST;
import static dev.larder.it.faults.Checker.Breach.NEEDLESS_COPY;
import static dev.larder.it.faults.Checker.Breach.PHANTOM;
import static dev.larder.it.faults.Checker.Breach.STALE;
import static dev.larder.it.faults.Checker.Breach.TORN;
import static dev.larder.it.faults.Checker.Breach.WRONG_ERROR;
import static dev.larder.it.faults.Event.Kind.ACKNOWLEDGED;
import static dev.larder.it.faults.Event.Kind.COPY;
import static dev.larder.it.faults.Event.Kind.READ;
import static dev.larder.it.faults.Event.Kind.SYNCED;
import static dev.larder.it.faults.Event.Kind.UNCLOSED;
import static dev.larder.it.faults.Event.Kind.UNSURE;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Checker.Breach;
import dev.larder.it.faults.Event.Kind;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import org.junit.jupiter.api.Test;

/** The checker accepts what the promises allow, and names each way of breaking them. */
class CheckerTest {
  private final List<Event> history = new ArrayList<>();
  private final Set<String> conflicts = new HashSet<>();
  private final List<String> lapses = new ArrayList<>();
  private final List<Absence> absences = new ArrayList<>();
  private String file = "replaced";

  @Test
  void duringACloseEitherVersionMayShow() {
    write(ACKNOWLEDGED, "old", 0, 1, null);
    write(ACKNOWLEDGED, "new", 10, 20, null);
    read(11, "new");
    read(15, "old");
    assertThat(breachesEndingWith("new")).isEmpty();
  }

  @Test
  void overlappingClosesMayEndEitherWay() {
    write(ACKNOWLEDGED, "a", 0, 10, null);
    write(ACKNOWLEDGED, "b", 5, 20, null);
    assertThat(breachesEndingWith("a")).isEmpty();
  }

  @Test
  void anOldVersionAfterTheCloseIsStale() {
    write(ACKNOWLEDGED, "old", 0, 1, null);
    write(ACKNOWLEDGED, "new", 10, 20, null);
    read(21, "old");
    assertThat(breachesEndingWith("new")).containsExactly(STALE);
  }

  @Test
  void anOldVersionInTheExportIsALoss() {
    write(ACKNOWLEDGED, "old", 0, 1, null);
    write(ACKNOWLEDGED, "new", 10, 20, null);
    assertThat(breachesEndingWith("old")).containsExactly(LOST);
  }

  @Test
  void aFileMissingFromTheExportIsALoss() {
    write(ACKNOWLEDGED, "only", 0, 1, null);
    assertThat(breaches()).containsExactly(LOST);
  }

  @Test
  void aCloseThatFailedMayTakeEffectLate() {
    write(UNSURE, "unsure", 0, 1, null);
    write(ACKNOWLEDGED, "later", 10, 20, null);
    assertThat(breachesEndingWith("unsure")).isEmpty();
  }

  @Test
  void aCloseThatFailedMayNotTakeEffectTwice() {
    write(UNSURE, "unsure", 0, 1, null);
    read(2, "unsure");
    write(ACKNOWLEDGED, "later", 10, 20, null);
    assertThat(breachesEndingWith("unsure")).containsExactly(LOST);
  }

  @Test
  void bytesThatWereNotClosedMayNotShow() {
    write(UNCLOSED, "abandoned", 0, 1, null);
    write(ACKNOWLEDGED, "early", 10, 20, null);
    read(2, "abandoned");
    read(5, "early");
    assertThat(breachesEndingWith("early")).containsExactly(PHANTOM, PHANTOM);
  }

  @Test
  void tornReadsAndUnexplainedErrorsAreReported() {
    history.add(new Event(Kind.TORN, "a", file, 0, 1, List.of(), null, null));
    history.add(new Event(Kind.ERROR, "a", "append", 0, 1, List.of(), null, "EHOSTDOWN"));
    history.add(new Event(Kind.ERROR, "a", "rename_over", 0, 1, List.of(), null, "EEXIST"));
    assertThat(breaches()).containsExactly(TORN, WRONG_ERROR);
  }

  @Test
  void aVersionIsGoneOnlyIfARenameAndARestartFallWithinItsRead() {
    history.add(new Event(Kind.GONE, "b", file, 10, 20, List.of(), null, null));
    write(Kind.RENAME, "earlier", 1, 2, null);
    Event restart = new Event(Kind.RESTART, "server", "", 15, 25, List.of(), null, null);
    history.add(restart);
    assertThat(breaches()).containsExactly(WRONG_ERROR);
    write(Kind.RENAME, "during", 11, 12, null);
    assertThat(breaches()).isEmpty();
    history.remove(restart);
    history.add(new Event(Kind.RESTART, "server", "", 21, 25, List.of(), null, null));
    assertThat(breaches()).containsExactly(WRONG_ERROR);
  }

  @Test
  void aLapsedLockExplainsOneEioUnderALockOfItsMount() {
    lapses.addAll(List.of("a", "b"));
    Event underLock = new Event(Kind.ERROR, "a", "patch_under_lock", 0, 1, List.of(), null, "EIO");
    history.add(underLock);
    assertThat(breaches()).isEmpty();
    history.add(underLock);
    history.add(new Event(Kind.ERROR, "b", "append", 0, 1, List.of(), null, "EIO"));
    assertThat(breaches()).containsExactly(WRONG_ERROR, WRONG_ERROR);
  }

  @Test
  void aLogHasEachAcknowledgedLineOnce() {
    file = "log1";
    write(ACKNOWLEDGED, "a", 0, 1, null);
    write(ACKNOWLEDGED, "b", 2, 3, null);
    write(UNSURE, "c", 2, 3, null);
    read(5, "b", "a");
    read(7, "a");
    assertThat(breachesEndingWith("b", "b")).containsExactlyInAnyOrder(STALE, PHANTOM, LOST);
  }

  @Test
  void aVersionReplacedUnseenMustBeKept() {
    file = "patched";
    write(ACKNOWLEDGED, "base", 0, 1, null);
    write(ACKNOWLEDGED, "loser", 2, 3, "base");
    write(ACKNOWLEDGED, "winner", 4, 5, "base");
    assertThat(breachesEndingWith("winner")).containsExactly(LOST);
    conflicts.add("loser");
    assertThat(breaches()).isEmpty();
  }

  @Test
  void twoUpdatesOfOneVersionUnderALockAreALoss() {
    file = "locked";
    write(ACKNOWLEDGED, "base", 0, 1, null);
    write(UNSURE, "lapsed", 2, 3, "base");
    write(ACKNOWLEDGED, "next", 4, 5, "base");
    assertThat(breachesEndingWith("next")).isEmpty();
    read(3, "lapsed");
    assertThat(breaches()).containsExactly(LOST);
  }

  @Test
  void aWriteMayBeMissedOnlyIfItsOwnMountLostItsSessionInBetween() {
    oldAndNew();
    read(30, "old");
    absences.add(new Absence("c", 21, 40, 50));
    absences.add(new Absence("a", 2, 3, 9));
    absences.add(new Absence("a", 35, 40, 50));
    assertThat(breachesEndingWith("new")).containsExactly(STALE);
    absences.add(new Absence("a", 21, 22, 33));
    assertThat(breaches()).isEmpty();
  }

  @Test
  void aLostSessionExcusesNeitherTheExportNorTheWritersOwnReads() {
    oldAndNew();
    absences.add(new Absence("a", 21, 40, 50));
    add(READ, "a", 60, "old");
    assertThat(breachesEndingWith("old")).containsExactly(STALE, LOST);
  }

  @Test
  void aSyncedWriteMayNeverBeMissed() {
    oldAndNew();
    absences.add(new Absence("a", 25, 40, 50));
    read(30, "old");
    read(60, "old");
    assertThat(breachesEndingWith("new")).isEmpty();
    add(SYNCED, "a", 55);
    assertThat(breaches()).containsExactly(STALE);
    add(SYNCED, "a", 22);
    assertThat(breaches()).containsExactly(STALE, STALE);
  }

  @Test
  void aWriteThatMetARivalsMustHaveACopy() {
    oldAndNew();
    absences.add(new Absence("a", 21, 40, 50));
    read(25, "old");
    add(ACKNOWLEDGED, "b", 30, "theirs");
    add(SYNCED, "b", 32);
    add(READ, "a", 35, "new");
    assertThat(breachesEndingWith("theirs")).containsExactly(LOST);
    add(COPY, Checker.EXPORT, 98, "new");
    assertThat(breaches()).isEmpty();
  }

  @Test
  void aReplayMayNotTakeTheNameFromARival() {
    oldAndNew();
    absences.add(new Absence("a", 21, 40, 50));
    add(ACKNOWLEDGED, "b", 30, "theirs");
    assertThat(breachesEndingWith("new")).containsExactly(LOST);
  }

  @Test
  void aMountThatKeptItsSessionMakesNoCopies() {
    oldAndNew();
    add(ACKNOWLEDGED, "b", 30, "theirs");
    add(COPY, Checker.EXPORT, 98, "new");
    assertThat(breachesEndingWith("theirs")).containsExactly(NEEDLESS_COPY);
  }

  @Test
  void aLineIsInTheLogOrInItsCopyAndNotInBoth() {
    file = "home/log1";
    oldAndNew();
    absences.add(new Absence("a", 21, 40, 50));
    add(COPY, Checker.EXPORT, 98, "new");
    assertThat(breachesEndingWith("new")).containsExactly(PHANTOM, LOST);
  }

  @Test
  void aWorkersChangesReachTheExportInOrder() {
    file = "log1";
    add(ACKNOWLEDGED, "a", 0, "first");
    add(READ, Checker.WATCHER, 10);
    add(READ, Checker.EXPORT, 98, "first");
    file = "log2";
    add(ACKNOWLEDGED, "a", 2, "second");
    add(READ, Checker.WATCHER, 12, "second");
    assertThat(breachesEndingWith("second")).isEmpty();
    file = "log1";
    add(READ, Checker.WATCHER, 14);
    assertThat(breaches()).containsExactly(DISORDER);
  }

  @Test
  void anOverwrittenVersionMayBeLeftOutOnlyAfterAnAbsence() {
    oldAndNew();
    write(ACKNOWLEDGED, "last", 24, 25, null);
    add(READ, Checker.WATCHER, 40, "old");
    add(READ, Checker.EXPORT, 98, "last");
    file = "other";
    write(ACKNOWLEDGED, "between", 22, 23, null);
    add(READ, Checker.WATCHER, 35, "between");
    assertThat(breachesEndingWith("between")).containsExactly(DISORDER);
    absences.add(new Absence("a", 5, 30, 34));
    assertThat(breaches()).isEmpty();
  }

  @Test
  void aVersionMayLeaveTheExportOnlyIfItsPublishWasUndone() {
    write(ACKNOWLEDGED, "old", 0, 1, null);
    write(ACKNOWLEDGED, "new", 10, 11, null);
    add(READ, Checker.WATCHER, 20, "new");
    add(READ, Checker.WATCHER, 40, "old");
    assertThat(breachesEndingWith("new")).containsExactly(DISORDER);
    add(Kind.UNDONE, "server", 30);
    assertThat(breaches()).isEmpty();
  }

  @Test
  void anUpdateThatWasUndoneIsNoRivalOfTheNext() {
    file = "home/locked";
    write(ACKNOWLEDGED, "base", 0, 1, null);
    write(UNSURE, "cut short", 10, 50, "base");
    add(READ, Checker.WATCHER, 20, "cut short");
    add(READ, Checker.WATCHER, 40, "base");
    write(ACKNOWLEDGED, "next", 60, 61, "base");
    assertThat(breachesEndingWith("next")).containsExactly(LOST);
    add(Kind.UNDONE, "server", 30);
    assertThat(breaches()).isEmpty();
    read(55, "cut short");
    assertThat(breaches()).contains(LOST);
  }

  @Test
  void anUpdateUnderALockMayGiveWayButNoneMayBuildOnIt() {
    file = "home/locked";
    write(ACKNOWLEDGED, "base", 0, 1, null);
    write(ACKNOWLEDGED, "ours", 10, 11, "base");
    absences.add(new Absence("a", 21, 40, 50));
    read(25, "base");
    history.add(new Event(ACKNOWLEDGED, "b", file, 30, 31, List.of("theirs"), "base", null));
    add(COPY, Checker.EXPORT, 98, "ours");
    assertThat(breachesEndingWith("theirs")).isEmpty();
    write(UNSURE, "next", 100, 101, "ours");
    read(102, "next");
    assertThat(breaches()).containsExactly(LOST);
  }

  private void oldAndNew() {
    write(ACKNOWLEDGED, "old", 0, 1, null);
    write(ACKNOWLEDGED, "new", 10, 20, null);
  }

  private void add(Kind kind, String worker, long start, String... ids) {
    history.add(new Event(kind, worker, file, start, start + 1, List.of(ids), null, null));
  }

  private void write(Kind kind, String id, long start, long end, @Nullable String base) {
    history.add(new Event(kind, "a", file, start, end, List.of(id), base, null));
  }

  private void read(long start, String... ids) {
    history.add(new Event(Kind.READ, "b", file, start, start + 1, List.of(ids), null, null));
  }

  private List<Breach> breachesEndingWith(String... ids) {
    history.add(new Event(Kind.READ, Checker.EXPORT, file, 98, 99, List.of(ids), null, null));
    return breaches();
  }

  private List<Breach> breaches() {
    return Checker.check(history, conflicts, lapses, absences).stream()
        .map(Checker.Violation::kind)
        .toList();
  }
}
