package dev.larder.proxy.files.writeback;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.Overlay;
import dev.larder.proxy.files.open.ContentLog;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.files.write.Draft;
import dev.larder.proxy.journal.Changes;
import dev.larder.proxy.journal.Databases;
import dev.larder.proxy.journal.Journal;
import dev.larder.proxy.journal.Payload;
import java.util.Arrays;
import java.util.Collections;
import java.util.Map;
import java.util.WeakHashMap;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Puts a view's changes into the journal. The view's copy goes on being edited in place, so the
 * journal gets the bytes themselves: all of them, which a conflict copy needs, unless the file has
 * only been appended to.
 */
final class LoggedContent implements ContentLog {
  private static final Logger LOG = LoggerFactory.getLogger(LoggedContent.class);

  /** Up to this size an appended file goes whole, so that it can come back if it was deleted. */
  private static final long WHOLE_APPENDS = 64 << 10;

  /** The same offline, where a file that the journal has whole can be read after a remount. */
  private static final long WHOLE_OFFLINE_APPENDS = 16 << 20;

  /** What a view last logged offline. The payload is there if its blocks can be shared. */
  private record Earlier(Version version, @Nullable Payload payload) {}

  private final Map<View, Earlier> earlier = Collections.synchronizedMap(new WeakHashMap<>());
  private final Views views;
  private final OfflineMode offline;
  private final Barrier barrier;
  private final InodeTable inodes;
  private final Overlay overlay;
  private final Journal journal;
  private final Directories directories;
  private final Recorder recorder;

  LoggedContent(
      InodeTable inodes,
      Views views,
      Journal journal,
      Directories directories,
      OfflineMode offline,
      Barrier barrier,
      Recorder recorder) {
    this.inodes = inodes;
    this.overlay = inodes.overlay;
    this.views = views;
    this.offline = offline;
    this.barrier = barrier;
    this.journal = journal;
    this.directories = directories;
    this.recorder = recorder;
  }

  @Override
  public boolean isOffline() {
    return directories.isOffline();
  }

  @Override
  public void compact() {
    offline.compact();
  }

  @Override
  public long largest() {
    return directories.isActive() ? journal.largestPayload() : 0;
  }

  @Override
  public boolean log(View view, Draft changes, boolean urgent) {
    requireSoundDatabase(view);
    if (!directories.isActive() || !view.copy.isComplete() || isPrivileged(view)) {
      return false;
    }
    boolean isOffline = offline.isOn();
    // A publish that may have been applied must not be appended again.
    long appendedFrom = changes.hasBeenSent() ? -1 : changes.appendedFrom();
    long start = startOf(view, appendedFrom, isOffline);
    long size = view.copy.size();
    Ranges bytes = Blocks.bytesOf(view.copy.occupied(), size).within(start, size);
    boolean isLoggable = !changes.hasBeenSent() && bytes.total() <= journal.largestPayload();
    // A publish would replace what others have written while this file was open offline.
    boolean isOld =
        !changes.hasBeenSent() && appendedFrom < 0 && offline.hasBeenOnSince(view.baseNanos());
    if (!isOffline
        && !isOld
        && !(isLoggable && isWorthLogging(view, changes, bytes.total(), urgent))) {
      return false;
    }
    directories.prepare(view.inode);
    boolean isCovered = isNewest(view) && isCovered(view.inode);
    if (!isOffline && !isLoggable && isCovered) {
      return false;
    }
    boolean mustLog = isOffline || isOld;
    boolean logged =
        (mustLog || isCovered) && log(view, changes, bytes, start, appendedFrom, mustLog);
    if (logged && !isCovered && !offline.isOn()) {
      awaitSent();
    }
    return logged;
  }

  private long startOf(View view, long appendedFrom, boolean isOffline) {
    long whole = isOffline && earlierOf(view) == null ? WHOLE_OFFLINE_APPENDS : WHOLE_APPENDS;
    return appendedFrom > 0 && view.copy.size() > whole ? appendedFrom : 0;
  }

  private @Nullable Earlier earlierOf(View view) {
    Earlier last = earlier.get(view);
    return last != null && last.version.sameContent(view.state.base()) ? last : null;
  }

  private boolean log(
      View view, Draft changes, Ranges bytes, long start, long appendedFrom, boolean mustLog) {
    Earlier last = earlierOf(view);
    long weight = view.copy.storedBytes();
    // An earlier entry has counted the copy, and the blocks that it can share.
    long needed =
        last == null
            ? bytes.total() + weight
            : last.payload == null ? bytes.total() : changes.changedBytes();
    if (!recorder.awaitRoom(needed)) {
      return false;
    }
    try (Payload payload = journal.newPayload(bytes.total())) {
      if (!fill(payload, view, bytes, last == null ? null : last.payload)) {
        return recorder.noRoom();
      }
      Request.Patch patch = payload.patch(start, view.copy.size(), appendedFrom);
      Version version = Version.provisional();
      // Under one lock, or the answer could settle the copy before it has stopped being work.
      synchronized (journal.lock) {
        boolean logged =
            recorder.record(
                new Recorder.Content(view, payload, weight),
                time -> decide(view, changes, patch, version, mustLog));
        if (logged) {
          view.logged(changes, version);
        }
        if (logged && offline.isOn()) {
          earlier.put(
              view, new Earlier(version, start == 0 && payload.canBeShared() ? payload : null));
        }
        return logged;
      }
    }
  }

  // No delegation keeps other mounts from looking, so the close must wait as a publish would.
  private void awaitSent() {
    try {
      barrier.awaitAll();
    } catch (FsException e) {
      LOG.debug("a close does not wait for the journal: {}", e.getMessage());
    }
  }

  // A program that has lost its database's lock must not leave a journal beside the newer database.
  private void requireSoundDatabase(View view) {
    DirEntry entry = offline.isAllowed() ? inodes.entryOf(view.inode) : null;
    if (entry == null || Databases.databaseOf(entry.name()).equals(entry.name())) {
      return;
    }
    DirEntry database = new DirEntry(entry.directory(), Databases.databaseOf(entry.name()));
    for (View other : views.peekAll()) {
      FsException failure = other.state.failure();
      if (failure != null && database.equals(inodes.entryOf(other.inode))) {
        throw view.fail(failure);
      }
    }
  }

  private boolean isWorthLogging(View view, Draft changes, long bytes, boolean urgent) {

    // A publish sends only what has changed, and waiting for it costs a round trip or two.
    boolean isBetterPublished =
        bytes > Limits.CHUNK_BYTES
            ? urgent || changes.changedBytes() < bytes / 2
            : urgent && journal.isDrained();
    // The journal is replayed even after a lock has lapsed, and a publish is not. A database's
    // rollback journal that came so late would undo what others have committed since.
    boolean needsItsLock = urgent && changes.isUnderLock();
    return !(isBetterPublished || needsItsLock) || overlay.refusalOf(view.inode) != null;
  }

  private static boolean isPrivileged(View view) {
    return view.state.isPrivate || (view.inode.attr().mode() & (Mode.SETUID | Mode.SETGID)) != 0;
  }

  // A view of another version goes to the server, where the last close wins.
  private static boolean isNewest(View view) {
    return !view.state.isSuperseded() && view.state.base().sameContent(view.inode.attr().version());
  }

  // A conflict copy stands for one name, and would go with it although another remains.
  private boolean isCovered(Inode inode) {
    return overlay.refusalOf(inode) != null
        || (inode.attr().links() == 1 && directories.covers(inode));
  }

  private static boolean fill(Payload payload, View view, Ranges bytes, @Nullable Payload last) {
    Ranges unchanged = last == null ? new Ranges() : view.copy.unmodified();
    for (Ranges.Range range : bytes.list()) {
      for (long from = range.start(); from < range.end(); ) {
        long block = from / Blocks.SIZE;
        boolean isShared =
            last != null
                && unchanged.contains(block)
                && payload.share(last, from, Blocks.length(block, view.copy.size()));
        if (!isShared && !payload.add(from, restOfBlock(view, from))) {
          return false;
        }
        from = (block + 1) * Blocks.SIZE;
      }
    }
    return true;
  }

  private static byte[] restOfBlock(View view, long from) {
    long block = from / Blocks.SIZE;
    byte[] summed = view.copy.sum(block);
    byte[] data = summed != null ? summed : view.block(block);
    int skipped = (int) (from % Blocks.SIZE);
    return skipped == 0 ? data : Arrays.copyOfRange(data, skipped, data.length);
  }

  private Recorder.@Nullable Decision decide(
      View view, Draft changes, Request.Patch patch, Version version, boolean mustLog) {
    Expected newest = isNewest(view) ? overlay.expected(view.inode) : null;
    DirEntry entry = inodes.entryOf(view.inode);
    if (entry == null
        || !view.isSound()
        || view.inode.isRemoved()
        || isPrivileged(view)
        || !(mustLog || (newest != null && isCovered(view.inode)))) {
      return null;
    }
    // With the ctime that programs have seen, which the next process then shows too.
    Change write =
        Changes.of(
            Change.Kind.WRITE,
            newest != null ? newest : overlay.expectedBy(view.state),
            view.inode.attr().mode(),
            overlay.placeOf(entry),
            changes.attrs(),
            inodes.shown(view.state).ctime());
    return new Recorder.Decision(
        (newest == null && overlay.isOutdated(view.state) ? write.asOutdated() : write)
            .withContent(patch),
        edit -> {
          if (newest == null) {
            edit.writeAside(view.state);
            return;
          }
          edit.write(view.state, version);
          if (changes.hasBeenSent()) {
            // The server may have this content already. It sees that only if no later one is merged
            // in, and changes that expect different versions are not.
            edit.expect(view.inode, Version.NONE);
          }
        });
  }
}
