package dev.larder.server.archive;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.journal.Sqlite;
import java.time.Duration;
import java.util.function.Supplier;

/**
 * Tells a database's commits from other changes, and picks the few that are worth a version: the
 * first, one every ten minutes, and some that follow a pause.
 */
final class Commits {
  /** What is to be kept of the content before a change. */
  enum Verdict {
    /** It is no database. */
    AS_USUAL,
    /** A whole copy, since the changes that lead from it to the next are not kept. */
    WHOLE,
    NOTHING
  }

  private static final class Pace {
    boolean isDatabase;
    int patchesInARow;
    long lastKept;
    int spare = SPARE_VERSIONS;
  }

  private static final long PAUSE = Duration.ofSeconds(1).toNanos();
  private static final long INTERVAL = Duration.ofMinutes(10).toNanos();
  private static final int SPARE_VERSIONS = 4;

  /** Any file counts as a database after so many changes of a part of it, without a pause. */
  private static final int PATCHES = 32;

  private static final int SMALLEST_PAGE = 512;

  private final Cache<RemotePath, Pace> paces =
      Caffeine.newBuilder().maximumSize(4096).executor(Runnable::run).build();

  /** {@code start} reads the file's first bytes. */
  Verdict ofOverwrite(
      RemotePath path, FileState before, boolean isPatch, long now, Supplier<byte[]> start) {
    if (isCompanion(path, start)) {
      return ofCompanion(path, before, now);
    }
    boolean isMain =
        before.size() > 0
            && before.size() % SMALLEST_PAGE == 0
            && Sqlite.FILES.startsMain(start.get());
    if (!isMain && !isPatch) {
      return Verdict.AS_USUAL;
    }
    synchronized (this) {
      Pace pace = paceOf(path);
      boolean hasPaused = now - before.ctime() >= PAUSE;
      pace.isDatabase = isMain;
      pace.patchesInARow = hasPaused && pace.patchesInARow < PATCHES ? 0 : pace.patchesInARow + 1;
      if (!isMain && now - before.ctime() >= INTERVAL) {
        pace.patchesInARow = 0;
      }
      return isMain || pace.patchesInARow >= PATCHES
          ? pick(pace, hasPaused, now)
          : Verdict.AS_USUAL;
    }
  }

  Verdict ofRemoval(RemotePath path, FileState before, long now, Supplier<byte[]> start) {
    return isCompanion(path, start) ? ofCompanion(path, before, now) : Verdict.AS_USUAL;
  }

  static boolean mayBeCompanion(Name name) {
    return !Sqlite.FILES.mainOf(name).equals(name);
  }

  private boolean isCompanion(RemotePath path, Supplier<byte[]> start) {
    if (!mayBeCompanion(path.last())) {
      return false;
    }
    RemotePath main = path.parent().child(Sqlite.FILES.mainOf(path.last()));
    boolean startsSo = !isDatabase(main, false) && Sqlite.FILES.startsCompanion(start.get());
    return isDatabase(main, startsSo);
  }

  private synchronized boolean isDatabase(RemotePath main, boolean isKnownToBe) {
    Pace pace = paceOf(main);
    pace.isDatabase |= isKnownToBe;
    return pace.isDatabase;
  }

  // A journal lives for one commit. One that has rested holds data that is nowhere else.
  private synchronized Verdict ofCompanion(RemotePath path, FileState before, long now) {
    return now - before.ctime() >= PAUSE ? pick(paceOf(path), true, now) : Verdict.NOTHING;
  }

  private Pace paceOf(RemotePath path) {
    return paces.get(path, unused -> new Pace());
  }

  private static Verdict pick(Pace pace, boolean hasPaused, long now) {
    long intervals = (now - pace.lastKept) / INTERVAL;
    if (intervals > 0) {
      pace.spare = (int) Math.min(SPARE_VERSIONS, pace.spare + intervals - 1);
    } else if (hasPaused && pace.spare > 0) {
      pace.spare--;
    } else {
      return Verdict.NOTHING;
    }
    pace.lastKept = now;
    return Verdict.WHOLE;
  }
}
