package dev.larder.server.store;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.blocks.KnownBlocks;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** The blocks that a reader has of one version, by their checksums. Guarded by its snapshot. */
final class Served {
  private final long size;

  /** Shared with the versions that this one grows into, since an append changes no full block. */
  private final KnownBlocks full;

  /** The checksum of a last block that is not full. */
  private @Nullable Integer rest;

  Served(long size) {
    this(size, new KnownBlocks());
  }

  private Served(long size, KnownBlocks full) {
    this.size = size;
    this.full = full;
  }

  Served grownTo(long newSize) {
    return new Served(newSize, full);
  }

  /** Adds a block. Returns false if the reader has it with another checksum. */
  boolean add(long block, int checksum) {
    if (block < size / Blocks.SIZE) {
      return full.add(block, checksum);
    }
    if (rest == null) {
      rest = checksum;
    }
    return rest == checksum;
  }

  Ranges blocks() {
    Ranges blocks = full.below(size / Blocks.SIZE);
    return rest == null ? blocks : blocks.add(size / Blocks.SIZE, Blocks.count(size));
  }

  /** Whether the reader has both ends, which tell an append from a rewrite that is longer. */
  boolean hasEnds() {
    Ranges blocks = blocks();
    return size == 0 || (blocks.contains(0) && blocks.contains(Blocks.count(size) - 1));
  }

  /** The first block, and those from this one on. */
  Ranges firstAndFrom(long start) {
    return blocks().remove(1, Math.max(1, start));
  }

  /** The first block, and so many of the last. */
  Ranges firstAndLast(long count) {
    List<Ranges.Range> ranges = blocks().list();
    long left = count;
    for (int i = ranges.size() - 1; i >= 0; i--) {
      if (ranges.get(i).length() >= left) {
        return firstAndFrom(ranges.get(i).end() - left);
      }
      left -= ranges.get(i).length();
    }
    return blocks();
  }
}
