package dev.larder.proxy.files.writeback;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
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
import dev.larder.proxy.files.write.Draft;
import dev.larder.proxy.journal.Changes;
import dev.larder.proxy.journal.Journal;
import dev.larder.proxy.journal.Payload;
import java.util.Arrays;
import org.jspecify.annotations.Nullable;

/**
 * Puts a view's changes into the journal. The view's copy goes on being edited in place, so the
 * journal gets the bytes themselves: all of them, which a conflict copy needs, unless the file has
 * only been appended to.
 */
final class LoggedContent implements ContentLog {
  /** Up to this size an appended file goes whole, so that it can come back if it was deleted. */
  private static final long WHOLE_APPENDS = 64 << 10;

  private final InodeTable inodes;
  private final Overlay overlay;
  private final Journal journal;
  private final Directories directories;
  private final Recorder recorder;

  LoggedContent(
      InodeTable inodes,
      Overlay overlay,
      Journal journal,
      Directories directories,
      Recorder recorder) {
    this.inodes = inodes;
    this.overlay = overlay;
    this.journal = journal;
    this.directories = directories;
    this.recorder = recorder;
  }

  @Override
  public long largest() {
    return directories.isActive() ? journal.largestPayload() : 0;
  }

  @Override
  public boolean log(View view, Draft changes, boolean urgent) {
    Inode inode = view.inode;
    long size = view.copy.size();
    long start = changes.appendedFrom() > 0 && size > WHOLE_APPENDS ? changes.appendedFrom() : 0;
    Ranges bytes = Blocks.bytesOf(view.copy.occupied(), size).within(start, size);
    if (!directories.isActive() || !isWorthLogging(view, changes, bytes.total(), urgent)) {
      return false;
    }
    long weight = view.copy.storedBytes();
    directories.prepare(inode);
    if (!mayLog(view) || !recorder.awaitRoom(bytes.total() + weight)) {
      return false;
    }
    try (Payload payload = journal.newPayload(bytes.total())) {
      if (!fill(payload, view, bytes)) {
        return false;
      }
      Request.Patch patch = payload.patch(start, size, changes.appendedFrom());
      Version version = Version.provisional();
      // Under one lock, or the answer could settle the copy before it has stopped being work.
      synchronized (journal.lock) {
        boolean logged =
            recorder.record(
                new Recorder.Content(view, payload, weight),
                time -> decide(view, changes, patch, version, time));
        if (logged) {
          view.logged(changes, version);
        }
        return logged;
      }
    }
  }

  private boolean isWorthLogging(View view, Draft changes, long bytes, boolean urgent) {
    if (!view.copy.isComplete() || changes.hasBeenSent() || bytes > journal.largestPayload()) {
      return false;
    }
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

  // A view of another version than the newest goes to the server, where the last close wins.
  private boolean mayLog(View view) {
    Attr attr = view.inode.attr();
    return !view.state.isPrivate
        && !view.state.isSuperseded()
        && view.state.base().sameContent(attr.version())
        && (attr.mode() & (Mode.SETUID | Mode.SETGID)) == 0
        && (overlay.refusalOf(view.inode) != null
            // A conflict copy stands for one name, and would go with it although another remains.
            || (attr.links() == 1 && directories.covers(view.inode)));
  }

  private static boolean fill(Payload payload, View view, Ranges bytes) {
    for (Ranges.Range range : bytes.list()) {
      for (long from = range.start(); from < range.end(); ) {
        long block = from / Blocks.SIZE;
        byte[] summed = view.copy.sum(block);
        byte[] data = summed != null ? summed : view.block(block);
        int skipped = (int) (from - block * Blocks.SIZE);
        if (!payload.add(
            from, skipped == 0 ? data : Arrays.copyOfRange(data, skipped, data.length))) {
          return false;
        }
        from = (block + 1) * Blocks.SIZE;
      }
    }
    return true;
  }

  private Recorder.@Nullable Decision decide(
      View view, Draft changes, Request.Patch patch, Version version, long time) {
    Expected file = overlay.expected(view.inode);
    DirEntry entry = inodes.entryOf(view.inode);
    if (file == null || entry == null || !view.isSound() || !mayLog(view)) {
      return null;
    }
    Change write =
        Changes.of(
            Change.Kind.WRITE,
            file,
            view.inode.attr().mode(),
            overlay.placeOf(entry),
            changes.attrs(),
            time);
    return new Recorder.Decision(write.withContent(patch), edit -> edit.write(view.state, version));
  }
}
