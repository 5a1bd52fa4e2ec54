package dev.larder.proxy.cache;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Ranges;

/** How much of the budget a copy takes. */
final class Room {
  /** For the note beside unsent work, and the next one. */
  static final int NOTE_BYTES = 4 * Blocks.PAGE;

  /** For a block's extents, and for its checksum in the index while that is rewritten. */
  private static final int BLOCK_OVERHEAD = 256;

  /** For a file's directory entry, and its record in the index. */
  private static final int FILE_OVERHEAD = 256;

  private Room() {}

  /** The most for a file with this much data. */
  static long forFile(long bytes) {
    return Blocks.wholePages(bytes) + overhead(Blocks.count(bytes));
  }

  /** For a copy of this size that stores both sets of blocks. */
  static long forCopy(Ranges stored, Ranges more, long size) {
    long count = stored.total();
    for (Ranges.Range range : more.list()) {
      count += range.length() - stored.within(range.start(), range.end()).total();
    }
    return count * Blocks.SIZE
        - Math.max(unused(stored, size), unused(more, size))
        + overhead(count);
  }

  /** The pages of these blocks alone. */
  static long dataBytes(Ranges stored, long size) {
    return stored.total() * Blocks.SIZE - unused(stored, size);
  }

  // The part of the last block that lies beyond the file.
  private static long unused(Ranges blocks, long size) {
    long last = Blocks.count(size) - 1;
    return last >= 0 && blocks.contains(last)
        ? Blocks.SIZE - Blocks.wholePages(Blocks.length(last, size))
        : 0;
  }

  private static long overhead(long blocks) {
    return FILE_OVERHEAD + blocks * BLOCK_OVERHEAD + (blocks > 1 ? Blocks.PAGE : 0);
  }
}
