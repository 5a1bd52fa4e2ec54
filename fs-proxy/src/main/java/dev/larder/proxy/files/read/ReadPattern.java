package dev.larder.proxy.files.read;

import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import java.util.List;

/**
 * Decides, from what programs have read of a file, which blocks to fetch before they are waited
 * for. A run is a stretch of blocks that have all been read, in whatever order and by whomever. Not
 * thread-safe.
 */
final class ReadPattern {
  /** A file of up to so many blocks takes about as long as one of them. */
  private static final long SMALL_FILE = Limits.CHUNK_BLOCKS;

  /**
   * A run of up to so many blocks at the start is a look at the file's header. The kernel widens
   * small reads of 128 KiB to four.
   */
  private static final long HEADER = 4;

  /** A run of so many blocks from the start means that the file is being read through. */
  private static final long READ_THROUGH = 16;

  private static final long AHEAD_PER_BLOCK = 4;
  private static final long MOST_AHEAD = 256;

  /** Keeps the search for the next block short. Nearly all of so many have long been met. */
  private static final int MOST_WISHES = 64;

  private final long count;
  private final Ranges read = new Ranges();
  private final Ranges wanted = new Ranges();
  private long readCount;
  private long widestRead;
  private boolean isWholeWanted;
  private boolean isReadThrough;

  /** {@code count} is the file's length in blocks. */
  ReadPattern(long count) {
    this.count = count;
    isWholeWanted = count <= SMALL_FILE;
  }

  void wantWhole() {
    isWholeWanted = true;
  }

  /** Notes a read of these blocks. Its first is the reader's own to fetch. */
  void note(long first, long end) {
    boolean goesBack = !read.contains(first) && !read.contains(first - 1) && read.contains(end);
    readCount += end - first - read.within(first, end).total();
    read.add(first, end);
    widestRead = Math.max(widestRead, end - first);
    if (wanted.rangeCount() > MOST_WISHES) {
      wanted.clear();
    }
    wanted.add(first + 1, end);
    // The rest then costs no more than has been spent, and saves a round trip for each block.
    isWholeWanted |= 2 * readCount >= count;
    boolean isFromStart = read.covers(0, end);
    isReadThrough = isFromStart && end >= READ_THROUGH;
    if (isFromStart) {
      wanted.add(end, end + (end > HEADER ? Math.min(MOST_AHEAD, AHEAD_PER_BLOCK * end) : 0));
    } else if (goesBack) {
      wanted.add(Math.max(0, first - aheadOf(read.nextGap(first) - first)), first);
    } else {
      List<Ranges.Range> runs = read.within(Math.max(0, end - MOST_AHEAD), end).list();
      wanted.add(end, end + aheadOf(runs.get(runs.size() - 1).length()));
    }
  }

  // The kernel widens the reads of a mapping, and two of those can meet by chance.
  private long aheadOf(long run) {
    return Math.min(MOST_AHEAD, AHEAD_PER_BLOCK * Math.max(0, run - 2 * widestRead - 1));
  }

  /** The first wanted block from this one on, or -1. */
  long nextWanted(long from) {
    long next = isWholeWanted || isReadThrough ? from : wanted.next(from);
    return next < count ? next : -1;
  }
}
