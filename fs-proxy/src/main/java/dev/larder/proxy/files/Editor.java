package dev.larder.proxy.files;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ranges;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.cache.Urgency;
import java.util.List;
import java.util.function.Predicate;

/** Changes a draft's bytes: fetches the blocks that it keeps part of, and finds room. */
final class Editor {
  private static final int BLOCKS_SHED_AT_ONCE = 64;

  private final Core core;
  private final View view;
  private final Draft draft;
  private final Copy copy;

  Editor(Core core, View view, Draft draft) {
    this.core = core;
    this.view = view;
    this.draft = draft;
    this.copy = view.copy;
  }

  void write(long start, byte[] data) {
    long end = start + data.length;
    draft.upload.zeroed(copy.size(), start);
    Ranges.of(start, end)
        .forEachPiece(Blocks.SIZE, piece -> writePiece(piece, data, (int) (piece.start() - start)));
    draft.noteChange(start, end);
    if (!view.inode.deletedHere) {
      draft.upload.sendBehind(start, data);
    }
  }

  /** Zeroes bytes within the file. */
  void zero(long start, long end) {
    // One end at a time, so that fetching one edge cannot spill the other.
    long inner = Math.min(end, Blocks.count(start) * Blocks.SIZE);
    for (Ranges.Range part :
        List.of(new Ranges.Range(start, inner), new Ranges.Range(inner, end))) {
      if (part.length() > 0) {
        fetchEdges(part.start(), part.end());
        copy.zero(part.start(), part.end());
        draft.upload.zeroed(part.start(), part.end());
      }
    }
    draft.noteChange(start, end);
  }

  /** Sets the size. Bytes that are cut off have been zeroed. */
  void resize(long size) {
    long oldSize = copy.size();
    withRoom(oldSize / Blocks.SIZE, urgency -> copy.resize(size));
    draft.upload.forget(size, Long.MAX_VALUE);
    draft.upload.zeroed(oldSize, size);
    draft.noteChange(0, 0);
  }

  private void writePiece(Ranges.Range piece, byte[] data, int from) {
    fetchEdges(piece.start(), piece.end());
    withRoom(
        piece.start() / Blocks.SIZE,
        urgency -> copy.write(piece.start(), data, from, (int) piece.length(), urgency));
    draft.upload.wrote(piece.start(), piece.end());
  }

  private void fetchEdges(long start, long end) {
    for (long next = copy.firstNeeded(start, end); next >= 0; next = copy.firstNeeded(start, end)) {
      long block = next;
      byte[] data = view.block(block);
      withRoom(block, urgency -> copy.fill(block, data, urgency));
    }
  }

  private void withRoom(long block, Predicate<Urgency> store) {
    if (tryStore(store, Urgency.WRITE)) {
      return;
    }
    if (shedUnmodified(block) && tryStore(store, Urgency.WRITE)) {
      return;
    }
    draft.upload.spill(block);
    draft.note();
    if (!tryStore(store, Urgency.LAST_RESORT)) {
      throw core.cache.full();
    }
  }

  // A file that is synced as it grows fills the cache with blocks that the server has already.
  private boolean shedUnmodified(long keptBlock) {
    Ranges blocks = copy.unmodified().remove(keptBlock, keptBlock + 1);
    if (blocks.isEmpty() || view.diverged || !view.download().holdVersion()) {
      return false;
    }
    copy.shed(blocks.removeFrom(blocks.next(0) + BLOCKS_SHED_AT_ONCE));
    draft.note();
    return true;
  }

  private boolean tryStore(Predicate<Urgency> store, Urgency urgency) {
    while (true) {
      try {
        return store.test(urgency);
      } catch (FsException e) {
        if (!e.is(Errno.ENOSPC, Errno.EDQUOT) || !core.cache.relieveDisk()) {
          throw e;
        }
      }
    }
  }
}
