package dev.larder.protocol.blocks;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ranges;

/** Some of a file's blocks, each with its {@linkplain Checksums checksum}. Thread-safe. */
public final class KnownBlocks {
  private static final long MOST_IN_A_MESSAGE = 512 * 1024;
  private static final int MOST_RANGES_IN_A_MESSAGE = 8192;

  @GuardedBy("this")
  private final Ranges blocks = new Ranges();

  @GuardedBy("this")
  private final Checksums checksums = new Checksums();

  public static boolean fitsInAMessage(Ranges blocks) {
    return blocks.rangeCount() <= MOST_RANGES_IN_A_MESSAGE && blocks.total() <= MOST_IN_A_MESSAGE;
  }

  /** The reverse of {@link #pack}. */
  public static KnownBlocks unpack(Ranges blocks, byte[] packed) {
    if (!fitsInAMessage(blocks) || blocks.total() * Integer.BYTES != packed.length) {
      throw new FsException(Errno.EINVAL, "there must be one checksum for each of a few blocks");
    }
    KnownBlocks known = new KnownBlocks();
    synchronized (known) {
      known.blocks.addAll(blocks);
      known.checksums.unpack(blocks, packed);
    }
    return known;
  }

  /** Adds a block. Returns false, and changes nothing, if it is here with another checksum. */
  public synchronized boolean add(long block, int checksum) {
    if (blocks.contains(block)) {
      return checksums.get(block) == checksum;
    }
    blocks.add(block, block + 1);
    checksums.put(block, checksum);
    return true;
  }

  public synchronized int checksumOf(long block) {
    return checksums.get(block);
  }

  /** Those that lie below this one, as a new set. */
  public synchronized Ranges below(long end) {
    return blocks.within(0, end);
  }

  /** The checksums of these blocks, in order. */
  public synchronized byte[] pack(Ranges wanted) {
    return checksums.pack(wanted);
  }
}
