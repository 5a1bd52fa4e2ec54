package dev.larder.proxy.files.write;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.cache.SavedBase;
import dev.larder.proxy.cache.Urgency;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.ViewState;
import java.util.List;
import java.util.function.Predicate;

/** Changes a draft's bytes: fetches the blocks that it keeps part of, and finds room. */
public final class Editor {
  private static final int BLOCKS_SHED_AT_ONCE = 64;

  private final FileCache cache;
  private final Inode inode;
  private final DraftSource source;
  private final Upload upload;
  private final WorkNote note;
  private final Copy copy;
  private final SavedBase base;

  Editor(FileCache cache, ViewState view, DraftSource source, Upload upload, WorkNote note) {
    this.cache = cache;
    this.inode = view.inode;
    this.source = source;
    this.upload = upload;
    this.note = note;
    this.copy = view.copy;
    base = new SavedBase(cache, copy);
  }

  SavedBase base() {
    return base;
  }

  /** Call it before the whole content is cut off. */
  public void beforeEmptying() {
    base.saveAll();
  }

  public void write(long start, byte[] data) {
    long end = start + data.length;
    base.save(start, end);
    upload.zeroed(copy.size(), start);
    Ranges.of(start, end)
        .forEachPiece(Blocks.SIZE, piece -> writePiece(piece, data, (int) (piece.start() - start)));
    note.changed(start, end);
    if (!inode.isRemoved()) {
      upload.sendBehind(start, data);
    }
  }

  /**
   * Fills whole blocks with bytes of another version, from its offset {@code from}, which only the
   * server's stage then has. Returns false, with nothing changed, if they must be written instead.
   */
  public boolean copyOnServer(Request.Read version, long from, Ranges.Range to) {
    Ranges blocks = Ranges.of(to.start() / Blocks.SIZE, to.end() / Blocks.SIZE);
    for (long block = blocks.next(0); block >= 0; block = blocks.next(block + 1)) {
      if (copy.isSpilled(block)) {
        // A copy that failed halfway would destroy the only bytes that there are of it.
        return false;
      }
    }
    try {
      upload.copy(version, from, to);
    } catch (FsException e) {
      if (e.is(Errno.ENOSPC, Errno.EDQUOT, Errno.EINTR)) {
        throw e;
      }
      return false;
    }
    base.save(to.start(), to.end());
    note.losing(blocks, true);
    long oldSize = copy.size();
    // No search for room, which could send what was written here before over the copy.
    if (to.end() > oldSize && !copy.resize(to.end())) {
      note.rewrite();
      return false;
    }
    upload.zeroed(oldSize, to.start());
    synchronized (copy) {
      copy.zero(to.start(), to.end());
      copy.spill(blocks);
    }
    upload.copied(to);
    return true;
  }

  /** Zeroes bytes within the file. */
  public void zero(long start, long end) {
    base.save(start, end);
    // One end at a time, so that fetching one edge cannot spill the other.
    long inner = Math.min(end, Blocks.count(start) * Blocks.SIZE);
    for (Ranges.Range part :
        List.of(new Ranges.Range(start, inner), new Ranges.Range(inner, end))) {
      if (part.length() > 0) {
        fetchEdges(part.start(), part.end());
        copy.zero(part.start(), part.end());
        upload.zeroed(part.start(), part.end());
      }
    }
    note.changed(start, end);
  }

  /** Sets the size. Bytes that are cut off have been zeroed. */
  public void resize(long size) {
    long oldSize = copy.size();
    withRoom(oldSize / Blocks.SIZE, urgency -> copy.resize(size));
    upload.forget(size, Long.MAX_VALUE);
    upload.zeroed(oldSize, size);
    note.changed(0, 0);
  }

  private void writePiece(Ranges.Range piece, byte[] data, int from) {
    fetchEdges(piece.start(), piece.end());
    withRoom(
        piece.start() / Blocks.SIZE,
        urgency -> copy.write(piece.start(), data, from, (int) piece.length(), urgency));
    upload.wrote(piece.start(), piece.end());
  }

  private void fetchEdges(long start, long end) {
    for (long next = copy.firstNeeded(start, end); next >= 0; next = copy.firstNeeded(start, end)) {
      long block = next;
      byte[] data = source.block(block);
      withRoom(block, urgency -> copy.fill(block, data, urgency));
    }
  }

  private void withRoom(long block, Predicate<Urgency> store) {
    if (tryStore(store, Urgency.WRITE)) {
      return;
    }
    if (source.freeRoomIfOffline()) {
      // The last resort stays for the removals that make room.
      if (!tryStore(store, Urgency.WRITE)) {
        throw cache.full();
      }
      return;
    }
    if (shedUnmodified(block) && tryStore(store, Urgency.WRITE)) {
      return;
    }
    Ranges staged = upload.stageWrittenBlocks(block);
    note.losing(staged, !staged.isEmpty());
    copy.spill(staged);
    if (!tryStore(store, Urgency.LAST_RESORT)) {
      throw cache.full();
    }
  }

  // A file that is synced as it grows fills the cache with blocks that the server has already.
  private boolean shedUnmodified(long keptBlock) {
    Ranges blocks = copy.unmodified().remove(keptBlock, keptBlock + 1);
    if (blocks.isEmpty() || !source.holdBase()) {
      return false;
    }
    blocks.removeFrom(blocks.next(0) + BLOCKS_SHED_AT_ONCE);
    note.losing(blocks, false);
    copy.shed(blocks);
    return true;
  }

  private boolean tryStore(Predicate<Urgency> store, Urgency urgency) {
    while (true) {
      try {
        return store.test(urgency);
      } catch (FsException e) {
        if (!e.is(Errno.ENOSPC, Errno.EDQUOT) || !cache.relieveDisk()) {
          throw e;
        }
      }
    }
  }
}
