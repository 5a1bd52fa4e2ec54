package dev.larder.proxy.cache;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.blocks.KnownBlocks;

/** Describes what a copy has of its version, without reading it. */
public final class CopyChecksums {
  private CopyChecksums() {}

  /** Adds the blocks that are here. Returns false if some were written, or they are too many. */
  public static boolean addTo(KnownBlocks known, Copy copy) {
    synchronized (copy) {
      Ranges here = Ranges.of(0, Blocks.count(copy.size())).removeAll(copy.absent());
      Ranges stored = copy.present();
      if ((copy.isWork() && !copy.unmodified().equals(stored))
          || !KnownBlocks.fitsInAMessage(here)) {
        return false;
      }
      for (Ranges.Range range : here.list()) {
        for (long block = range.start(); block < range.end(); block++) {
          // A block of zeros is not stored, and has the checksum 0.
          known.add(block, stored.contains(block) ? copy.checksums.get(block) : 0);
        }
      }
      return true;
    }
  }
}
