package dev.larder.server.batch;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.server.export.Item;
import java.time.Duration;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/**
 * Dates one journal's saves so that they cannot fool a build on the host:
 *
 * <ol>
 *   <li>at 10:00 the mount saves {@code a.c}, which waits in the journal;
 *   <li>at 10:01 the host builds {@code a.o} from the old {@code a.c};
 *   <li>at 10:02 the save arrives. With its own time it would look older than {@code a.o}.
 * </ol>
 *
 * <p>So a save gets the time of its arrival if the host may have read the old version after it was
 * made, which the atime tells. No later save of the journal is then dated before it. Every other
 * keeps its time, and so does a time that a program has chosen. Guarded by the journal's ledger.
 */
final class LateSaves {
  /** In place of a save's time: the name has lost a file that the host may have read. */
  private static final long VACATED = Long.MIN_VALUE;

  private static final int MOST_NAMES = 4096;
  private static final long STEP_NANOS = 1000;

  /** Under relatime, only the first read after a change and then one in so long set the atime. */
  private static final long ATIME_LAG_NANOS = Duration.ofDays(1).toNanos();

  /** A file that is renamed so soon after it was written is being saved under the new name. */
  private static final long SAVE_NANOS = Duration.ofMinutes(1).toNanos();

  private static final int STATFS_FLAGS = 10;
  private static final long ST_NOATIME = 1024;

  /** The mount's time of the last save under each name, oldest first. */
  private final Map<RemotePath, Long> saves = new LinkedHashMap<>();

  /** The latest time that has been given in place of the mount's. */
  private long latest = Long.MIN_VALUE;

  private @Nullable Fd lastAsked;
  private boolean lastKeepsNoAtimes;

  /**
   * The change with the times to give its file. For a rename, those are to be set before it.
   *
   * @param directories finds a place's directory
   */
  Change dated(Change change, Function<Place, @Nullable Item> directories) {
    Place place = change.place();
    switch (change.kind()) {
      case CREATE, WRITE, SET_ATTRS -> {
        long mtime = change.attrs().mtime();
        Long earlier = mtime == AttrChange.KEEP_TIME ? null : saves.remove(place.path());
        if (change.hasTimeOfSaving()) {
          boolean replaces = change.kind() != Change.Kind.CREATE || change.replaced().key() != 0;
          note(place, mtime);
          return at(
              change,
              dateOf(
                  mtime, isVacated(earlier) || (replaces && wasRead(place, mtime, directories))));
        }
      }
      case REMOVE -> vacate(change, directories);
      case RENAME -> {
        Long saved = saves.get(place.path());
        Long earlier = saves.remove(change.to().path());
        vacate(change, directories);
        if (saved != null && !isVacated(saved) && change.time() - saved < SAVE_NANOS) {
          note(change.to(), saved);
          if (isVacated(earlier)
              || (change.replaced().key() != 0 && wasRead(change.to(), saved, directories))) {
            return at(change, dateOf(saved, true));
          }
        }
      }
      case LINK, SET_XATTR -> {}
    }
    return change;
  }

  private long dateOf(long mtime, boolean isLate) {
    long date = Math.max(isLate ? Math.max(mtime, Posix.now()) : mtime, latest + STEP_NANOS);
    latest = date == mtime ? latest : date;
    return date;
  }

  // An atime of its own would make a new file look as if it had been read.
  private static Change at(Change change, long date) {
    boolean setsAtime =
        change.kind() == Change.Kind.CREATE || change.attrs().atime() == change.attrs().mtime();
    return change.withAttrs(
        change.attrs().then(AttrChange.ofTimes(setsAtime ? date : AttrChange.KEEP_TIME, date)));
  }

  private void vacate(Change change, Function<Place, @Nullable Item> directories) {
    saves.remove(change.place().path());
    if (Mode.is(change.mode(), Mode.FILE) && wasRead(change.place(), change.time(), directories)) {
      note(change.place(), VACATED);
    }
  }

  private static boolean isVacated(@Nullable Long save) {
    return save != null && save == VACATED;
  }

  private void note(Place place, long save) {
    saves.put(place.path(), save);
    if (saves.size() > MOST_NAMES) {
      saves.remove(saves.keySet().iterator().next());
    }
  }

  private boolean wasRead(Place place, long since, Function<Place, @Nullable Item> directories) {
    try {
      Item directory = directories.apply(place);
      Stat file = directory == null ? null : At.stat(directory.fd(), place.name());
      return directory != null
          && file != null
          && Mode.is(file.mode(), Mode.FILE)
          && (mayHaveBeenRead(file.atime(), file.mtime(), file.ctime(), since)
              || (file.size() > 0 && keepsNoAtimes(directory)));
    } catch (FsException e) {
      // The change itself meets this error, and reports it.
      return false;
    }
  }

  // A directory is opened anew for each batch, which therefore sees a remount.
  @SuppressWarnings("ReferenceEquality")
  private boolean keepsNoAtimes(Item directory) {
    if (lastAsked != directory.fd()) {
      lastKeepsNoAtimes = (Inodes.statfs(directory.fd())[STATFS_FLAGS] & ST_NOATIME) != 0;
      lastAsked = directory.fd();
    }
    return lastKeepsNoAtimes;
  }

  /** Whether a file with these times may have been read after {@code since}. */
  static boolean mayHaveBeenRead(long atime, long mtime, long ctime, long since) {
    return atime > mtime && (atime > since || (atime > ctime && since - atime < ATIME_LAG_NANOS));
  }
}
