package dev.larder.proxy.files.commit;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Base;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Sqlite;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.Overlay;
import dev.larder.proxy.files.open.ContentLog;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.files.write.Draft;
import dev.larder.proxy.files.writeback.DelegatedDirectories;
import dev.larder.proxy.files.writeback.JournalRoom;
import dev.larder.proxy.files.writeback.LinkState;
import dev.larder.proxy.files.writeback.OfflineMode;
import dev.larder.proxy.files.writeback.Recorder;
import dev.larder.proxy.files.writeback.WriteBack;
import dev.larder.proxy.journal.Changes;
import dev.larder.proxy.journal.Journal;
import dev.larder.proxy.journal.Payload;
import dev.larder.proxy.remote.Remote;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.WeakHashMap;
import java.util.function.BooleanSupplier;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Puts a view's changes into the journal. The view's copy goes on being edited in place, so the
 * journal gets the bytes themselves: all of them, which a conflict copy needs, unless the file has
 * only been appended to.
 */
final class LoggedContent {
  private static final Logger LOG = LoggerFactory.getLogger(LoggedContent.class);

  /** Up to this size an appended file goes whole, so that it can come back if it was deleted. */
  private static final long WHOLE_APPENDS = 64 << 10;

  /**
   * Offline the limit is higher: only a file that the journal has whole is readable after a
   * remount.
   */
  private static final long WHOLE_OFFLINE_APPENDS = 16 << 20;

  /** What a view last logged offline. The payload is there if its blocks can be shared. */
  private record Earlier(Version version, @Nullable Payload payload) {}

  /**
   * The part of a file that the journal would get.
   *
   * @param bytes from {@code start} on, without holes
   * @param appendedFrom where the additions begin if the file was only appended to; else -1
   */
  private record Part(long start, Ranges bytes, long appendedFrom) {}

  private final Map<View, Earlier> earlier = Collections.synchronizedMap(new WeakHashMap<>());
  private final Views views;
  private final OfflineMode offline;
  private final Remote remote;
  private final InodeTable inodes;
  private final Overlay overlay;
  private final Journal journal;
  private final DelegatedDirectories directories;
  private final Recorder recorder;
  private final JournalRoom room;
  private final Predicate<DirEntry> isContested;

  LoggedContent(
      InodeTable inodes, Views views, WriteBack writeBack, Predicate<DirEntry> isContested) {
    this.isContested = isContested;
    this.inodes = inodes;
    this.views = views;
    overlay = inodes.overlay;
    offline = writeBack.offline;
    journal = writeBack.journal;
    directories = writeBack.directories;
    recorder = writeBack.recorder;
    room = writeBack.room;
    remote = writeBack.remote;
  }

  /** See {@link ContentLog#largest}. */
  long largest() {
    offline.refresh();
    return directories.isActive() ? journal.capacity.largestPayload() : 0;
  }

  /** See {@link ContentLog#requireRoom}. */
  void requireRoom(View view, Draft changes) {
    if (offline.state() == LinkState.OFFLINE && canBeLogged(view) && !view.inode.isRemoved()) {
      Part part = partOf(view, changes, true);
      long weight = weightOf(view, changes, part);
      room.promise(changes, weight, earlierOf(view) == null ? part.bytes.total() : weight);
    }
  }

  /** Returns false if the changes must be published instead. */
  boolean log(View view, Draft changes, LinkState state, boolean isAwaited) {
    requireSoundDatabase(view);
    if (!canBeLogged(view)) {
      return false;
    }
    Part part = partOf(view, changes, state.isLocal());
    long bytes = part.bytes.total();
    Route.Loggable loggable =
        new Route.Content(
                bytes,
                changes.changedBytes(),
                !changes.hasBeenSent() && bytes <= journal.capacity.largestPayload(),
                !changes.hasBeenSent()
                    && part.appendedFrom < 0
                    && offline.hasBeenOnSince(view.baseNanos()),
                isAwaited,
                changes.isUnderLock(),
                journal.isDrained(),
                overlay.refusalOf(view.inode) != null)
            .loggable();
    if (loggable == Route.Loggable.OFFLINE && !state.isLocal()) {
      return false;
    }
    directories.prepare(view.inode);
    boolean wasGuarded = isGuarded(view);
    BooleanSupplier isRoute =
        () -> Route.choose(loggable, false, true, state, isGuarded(view)) == Route.LOG;
    boolean logged = isRoute.getAsBoolean() && log(view, changes, part, isRoute);
    if (logged && !wasGuarded && !offline.state().isLocal()) {
      awaitSent();
    }
    return logged;
  }

  private boolean canBeLogged(View view) {
    return directories.isActive() && view.copy.isComplete() && !isNeverLogged(view);
  }

  private Part partOf(View view, Draft changes, boolean isOffline) {
    // A publish that may have been applied must not be appended again.
    long appendedFrom = changes.hasBeenSent() ? -1 : changes.appendedFrom();
    long size = view.copy.size();
    long whole = isOffline && earlierOf(view) == null ? WHOLE_OFFLINE_APPENDS : WHOLE_APPENDS;
    long start = appendedFrom > 0 && size > whole ? appendedFrom : 0;
    return new Part(
        start, Blocks.bytesOf(view.copy.occupied(), size).within(start, size), appendedFrom);
  }

  /**
   * What logging adds to the journal's weight: the part, and the copy that then cannot be evicted.
   */
  private long weightOf(View view, Draft changes, Part part) {
    Earlier last = earlierOf(view);
    if (last == null) {
      return part.bytes.total() + view.copy.storedBytes();
    }
    // The earlier entry has counted the copy, and the blocks that this one can share with it.
    return last.payload == null ? part.bytes.total() : changes.changedBytes();
  }

  private @Nullable Earlier earlierOf(View view) {
    Earlier last = earlier.get(view);
    return last != null && last.version.sameContent(view.state.base()) ? last : null;
  }

  private boolean log(View view, Draft changes, Part part, BooleanSupplier isRoute) {
    Earlier last = earlierOf(view);
    if (!room.await(changes, weightOf(view, changes, part))) {
      return false;
    }
    try (Payload payload = journal.newPayload(part.bytes.total())) {
      if (!fill(payload, view, part.bytes, last == null ? null : last.payload)) {
        return room.noRoom();
      }
      Request.Patch patch = payload.patch(part.start, view.copy.size(), part.appendedFrom);
      Version version = Version.provisional();
      // Under one lock, or the answer could settle the copy before it has stopped being work.
      synchronized (journal.lock) {
        boolean logged =
            recorder.record(
                new Recorder.Content(view, payload, view.copy.storedBytes()),
                time -> isRoute.getAsBoolean() ? decide(view, changes, patch, version) : null);
        if (logged) {
          // An append alone never conflicts, and a log would be copied at every line.
          if (part.appendedFrom < 0 || offline.state().isLocal()) {
            journal.conflicts.bases.keepOverwritten(view.inode.key(), changes.base());
          }
          view.logged(changes, version);
        }
        if (logged && offline.state().isLocal()) {
          earlier.put(
              view,
              new Earlier(version, part.start == 0 && payload.canBeShared() ? payload : null));
        }
        return logged;
      }
    }
  }

  // No delegation keeps other mounts from looking, so the close must wait as a publish would.
  private void awaitSent() {
    try {
      remote.awaitEarlierChanges();
    } catch (FsException e) {
      LOG.debug("a close does not wait for the journal: {}", e.getMessage());
    }
  }

  // A program that has lost its database's lock must not leave a journal beside the newer database.
  private void requireSoundDatabase(View view) {
    DirEntry entry = offline.isAllowed() ? inodes.entryOf(view.inode) : null;
    if (entry == null || Sqlite.FILES.mainOf(entry.name()).equals(entry.name())) {
      return;
    }
    DirEntry database = new DirEntry(entry.directory(), Sqlite.FILES.mainOf(entry.name()));
    for (View other : views.peekAll()) {
      FsException failure = other.state.failure();
      if (failure != null && database.equals(inodes.entryOf(other.inode))) {
        throw view.fail(failure);
      }
    }
  }

  // Others here must not see a private view, and the server may refuse or clear these bits.
  private static boolean isNeverLogged(View view) {
    return view.state.isPrivate || (view.inode.attr().mode() & (Mode.SETUID | Mode.SETGID)) != 0;
  }

  // A view of another version goes to the server, where the last close wins.
  private static boolean isNewest(View view) {
    return !view.state.isSuperseded() && view.state.base().sameContent(view.inode.attr().version());
  }

  // With several names it never is: a conflict copy stands for one, and is removed along with that.
  private boolean isGuarded(View view) {
    Inode inode = view.inode;
    DirEntry entry = inodes.entryOf(inode);
    return isNewest(view)
        && overlay.expected(inode) != null
        && (overlay.refusalOf(inode) != null
            || (inode.attr().links() == 1
                && directories.covers(inode)
                && (entry == null || !isContested.test(entry))));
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
      View view, Draft changes, Request.Patch patch, Version version) {
    Expected newest = isNewest(view) ? overlay.expected(view.inode) : null;
    DirEntry entry = inodes.entryOf(view.inode);
    if (entry == null || !view.isSound() || view.inode.isRemoved() || isNeverLogged(view)) {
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
        changes.baseDigest().isKnown()
            ? List.of(
                new Base(
                    write.file().key(),
                    changes.baseDigest(),
                    AttrChange.KEEP,
                    view.inode.attr().links() > 1))
            : List.of(),
        null,
        edit -> {
          if (newest == null) {
            edit.writeAside(view.state);
            return;
          }
          edit.write(view.state, version);
          if (changes.hasBeenSent()) {
            // The publish may have been applied. The server finds that out by comparing content, so
            // no later write may be merged into this one: expecting another version prevents that.
            edit.expect(view.inode, Version.NONE);
          }
        });
  }
}
