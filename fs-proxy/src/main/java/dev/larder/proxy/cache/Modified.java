package dev.larder.proxy.cache;

import dev.larder.protocol.Ranges;
import dev.larder.protocol.blocks.Checksums;

/** The blocks of unsent work that were written, and their checksums from before. */
final class Modified {
  final Ranges blocks = new Ranges();
  private final Checksums former = new Checksums();

  /** Adds blocks that are about to change, given the copy's stored ones and their checksums. */
  void add(Ranges more, Ranges stored, Checksums checksums) {
    for (Ranges.Range range : more.list()) {
      stored
          .within(range.start(), range.end())
          .removeAll(blocks.within(range.start(), range.end()))
          .forEachPiece(1, block -> remember(block.start(), checksums.get(block.start())));
    }
    blocks.addAll(more);
  }

  // A block that has only just been given room counts as stored too, but has no checksum.
  private void remember(long block, int checksum) {
    if (checksum != 0) {
      former.put(block, checksum);
    }
  }

  boolean resembles(long block, byte[] data) {
    return former.get(block) != 0 && former.get(block) == Checksums.of(data);
  }

  boolean replacedAny() {
    return !former.isEmpty();
  }
}
