package dev.larder.proxy.cache;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Fd;
import java.nio.ByteBuffer;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One file's content: a sparse file, and what is known of each block.
 *
 * <ul>
 *   <li>Stored: on disk. It is checked against its checksum at every read, unless it has been
 *       written since it last had one.
 *   <li>Missing: must come from the server. One that is also stored holds an older version's bytes,
 *       which may turn out to be unchanged.
 *   <li>Spilled: written here, and now only in the server's stage.
 *   <li>None of these: all zero.
 * </ul>
 *
 * <p>Room is taken from the budget before any byte is written. No method waits for the network.
 */
public final class Copy {
  private static final Logger LOG = LoggerFactory.getLogger(Copy.class);

  /** For a block's extents, and for its checksum in the index while that is rewritten. */
  private static final int BLOCK_OVERHEAD = 256;

  /** For a file's directory entry, and its record in the index. */
  private static final int FILE_OVERHEAD = 256;

  /** For the note beside unsent work, and the next one. */
  private static final int NOTE_BYTES = 4 * Blocks.PAGE;

  final long id;
  private final FileCache cache;
  private long fileId;
  private Version version;
  private long size;
  private Ranges stored = new Ranges();
  private Ranges missing = new Ranges();
  private final Ranges spilled = new Ranges();
  private final Ranges unsummed = new Ranges();
  private final Checksums checksums = new Checksums();
  private @Nullable Fd file;

  /** The blocks that were written, and their checksums from before; null unless this is work. */
  private @Nullable Ranges modified;

  private @Nullable Checksums former;
  private boolean recorded;
  private boolean inIndex;

  // These belong to the cache, and are guarded by it.
  long charge;
  long indexedAs;
  int users;

  Copy(FileCache cache, long id, long fileId, Version version, long size) {
    this.cache = cache;
    this.id = id;
    this.fileId = fileId;
    this.version = version;
    this.size = size;
  }

  static Copy from(FileCache cache, Index.Entry entry) {
    Copy copy = new Copy(cache, entry.copy(), entry.file(), entry.version(), entry.size());
    copy.stored = entry.stored();
    copy.missing = entry.missing();
    copy.checksums.unpack(entry.stored(), entry.checksums());
    copy.recorded = true;
    copy.inIndex = true;
    return copy;
  }

  /** Takes up the work that an earlier process left, whose checksums are lost. */
  synchronized void recover(Ranges absent) {
    modified = new Ranges();
    size = file().stat().size();
    missing = absent.within(0, Blocks.count(size));
    stored = Blocks.touching(file().dataWithin(Ranges.of(0, size))).removeAll(missing);
    unsummed.addAll(stored);
  }

  synchronized Index.Entry entry() {
    recorded = true;
    inIndex = true;
    return new Index.Entry(
        id, fileId, version, size, stored.copy(), missing.copy(), checksums.pack(stored));
  }

  synchronized boolean isRecorded() {
    return recorded;
  }

  public long id() {
    return id;
  }

  public synchronized long fileId() {
    return fileId;
  }

  public synchronized Version version() {
    return version;
  }

  public synchronized long size() {
    return size;
  }

  public synchronized boolean isComplete() {
    return missing.isEmpty() && spilled.isEmpty();
  }

  public synchronized boolean isWork() {
    return modified != null;
  }

  public synchronized boolean isMissing(long block) {
    return missing.contains(block);
  }

  public synchronized boolean isSpilled(long block) {
    return spilled.contains(block);
  }

  public synchronized boolean hasSpilled() {
    return !spilled.isEmpty();
  }

  /** The first missing block from this one on, or -1. */
  public synchronized long nextMissing(long block) {
    return missing.next(block);
  }

  /** The blocks that are not here. */
  public synchronized Ranges absent() {
    return missing.copy().addAll(spilled);
  }

  /** The blocks that are not known to be zero. */
  public synchronized Ranges occupied() {
    return absent().addAll(stored);
  }

  /** The stored blocks that are valid, written or not. */
  public synchronized Ranges present() {
    return stored.copy().removeAll(missing);
  }

  public synchronized long storedBytes() {
    long last = Blocks.count(size) - 1;
    long unused =
        stored.contains(last) ? Blocks.SIZE - Blocks.wholePages(Blocks.length(last, size)) : 0;
    return stored.total() * Blocks.SIZE - unused;
  }

  /** The block's bytes, or null if it is missing or spilled. A damaged one becomes missing. */
  public synchronized byte @Nullable [] read(long block) {
    if (missing.contains(block) || spilled.contains(block)) {
      return null;
    }
    return stored.contains(block) ? readStored(block) : new byte[Blocks.length(block, size)];
  }

  /**
   * Puts a stored block into the buffer, with no copy in between. Returns false, and leaves the
   * position alone, if the block does not fit or it takes {@link #read} to get it.
   */
  public synchronized boolean readInto(long block, ByteBuffer into) {
    int length = Blocks.length(block, size);
    if (length == 0
        || length > into.remaining()
        || isAbsent(block)
        || !stored.contains(block)
        || !readStored(block, into.slice(into.position(), length))) {
      return false;
    }
    into.position(into.position() + length);
    return true;
  }

  /** The older bytes that a missing block has here, if any. */
  public synchronized byte @Nullable [] readOutdated(long block) {
    return missing.contains(block) && stored.contains(block) ? readStored(block) : null;
  }

  /** The block as it is in that version, if this copy still has it so. */
  public synchronized byte @Nullable [] readAsOf(long block, Version wanted) {
    boolean changed = modified != null && modified.contains(block);
    return changed || !version.sameContent(wanted) || block >= Blocks.count(size)
        ? null
        : read(block);
  }

  /** Whether the block had these bytes before it was written, as far as a checksum can tell. */
  public synchronized boolean resembles(long block, byte[] data) {
    return former != null && former.get(block) != 0 && former.get(block) == Checksums.of(data);
  }

  /** Whether stored blocks have been overwritten or cut off. */
  public synchronized boolean wasRewritten() {
    return former != null && !former.isEmpty();
  }

  /** The most room that a file with this much data takes. */
  public static long roomFor(long bytes) {
    long count = Blocks.count(bytes);
    return FILE_OVERHEAD
        + Blocks.wholePages(bytes)
        + count * BLOCK_OVERHEAD
        + (count > 1 ? Blocks.PAGE : 0);
  }

  private byte @Nullable [] readStored(long block) {
    byte[] data = new byte[Blocks.length(block, size)];
    return readStored(block, ByteBuffer.wrap(data)) ? data : null;
  }

  private boolean readStored(long block, ByteBuffer data) {
    int count;
    try {
      count = file().read(block * Blocks.SIZE, data);
    } catch (FsException e) {
      if (!e.is(Errno.EIO)) {
        throw e;
      }
      count = -1;
    }
    if (unsummed.contains(block)
        ? count == data.remaining()
        : checksums.get(block) == Checksums.of(data)) {
      return true;
    }
    if (unsummed.contains(block) || (modified != null && modified.contains(block))) {
      throw new FsException(Errno.EIO, "unsent data is damaged in " + file());
    }
    LOG.warn("{} is damaged at block {}, which will be fetched again", file(), block);
    drop(Ranges.of(block, block + 1));
    missing.add(block, block + 1);
    return false;
  }

  /**
   * Stores a missing block. Returns false if there is no room.
   *
   * @param urgency {@link Urgency#READ}, or more if a write needs the block
   */
  public synchronized boolean fill(long block, byte[] data, Urgency urgency) {
    if (!missing.contains(block) && !spilled.contains(block)) {
      return true;
    }
    outdateRecord();
    int length = Math.min(data.length, Blocks.length(block, size));
    drop(Ranges.of(block, block + 1));
    if (!Blocks.isZero(data, 0, length)) {
      if (!reserve(Ranges.of(block, block + 1), size, urgency)) {
        return false;
      }
      try {
        for (Ranges.Range pages : Blocks.nonZeroPages(data).within(0, length).list()) {
          file()
              .write(
                  block * Blocks.SIZE + pages.start(),
                  data,
                  (int) pages.start(),
                  (int) pages.length());
        }
      } catch (FsException e) {
        LOG.debug("cannot store a block: {}", e.getMessage());
        drop(Ranges.of(block, block + 1));
        return false;
      }
      checksums.put(block, Checksums.of(data, 0, length));
    }
    missing.remove(block, block + 1);
    spilled.remove(block, block + 1);
    recorded = false;
    return true;
  }

  /** Takes the older bytes of a missing block as current. */
  public synchronized void confirm(long block) {
    if (stored.contains(block)) {
      missing.remove(block, block + 1);
      recorded = false;
    }
  }

  /**
   * Becomes a copy of another version.
   *
   * @param changed the bytes that differ, if they are known
   * @param holes bytes that are zero in the new version
   */
  public synchronized void advance(Attr attr, Optional<Ranges> changed, Ranges holes) {
    long count = Blocks.count(attr.size());
    Ranges unknown = changed.map(Blocks::touching).orElse(Ranges.of(0, count));
    if (attr.size() != size) {
      unknown.add(Math.min(size, attr.size()) / Blocks.SIZE, count);
    }
    Ranges zero = Blocks.inside(holes, attr.size());
    Ranges useless =
        stored.within(attr.size() < size ? attr.size() / Blocks.SIZE : count, Long.MAX_VALUE);
    drop(useless.addAll(zero));
    // A last block that grows would take more room than it has been given.
    if (!reserve(new Ranges(), attr.size(), Urgency.READ)) {
      drop(stored.within(size / Blocks.SIZE, Long.MAX_VALUE));
    }
    missing.addAll(unknown).addAll(spilled).removeAll(zero).removeFrom(count);
    spilled.clear();
    fileId = attr.id();
    version = attr.version();
    size = attr.size();
    recorded = false;
    settleCharge();
  }

  /** Notes a newer name for the same content. Returns whether that was news. */
  synchronized boolean restamp(Version same) {
    // Not the record's equals, whose first use takes a new JVM many milliseconds.
    boolean news =
        version.sameContent(same)
            && (version.stamp() != same.stamp() || version.content() != same.content());
    if (news) {
      version = same;
      recorded = false;
    }
    return news;
  }

  /** Turns this into unsent work, which no eviction and no damage to the index can remove. */
  public synchronized void beginWork() {
    if (modified != null) {
      return;
    }
    if (!cache.resize(this, chargeFor(new Ranges(), size) + NOTE_BYTES, Urgency.LAST_RESORT)) {
      throw cache.full();
    }
    outdateRecord();
    try {
      cache.moveToWork(this);
      modified = new Ranges();
      former = new Checksums();
      setLength(size);
    } finally {
      settleCharge();
    }
  }

  /** Turns published work back into a copy. */
  public synchronized void endWork(long newFileId, Version newVersion) {
    unsummed.copy().forEachPiece(1, block -> sum(block.start()));
    if (modified != null) {
      cache.moveFromWork(this);
    }
    modified = null;
    former = null;
    fileId = newFileId;
    version = newVersion;
    if (newVersion.stamp() != 0) {
      missing.addAll(spilled);
      spilled.clear();
    }
    recorded = false;
    settleCharge();
  }

  /** Reads a block, and gives it a checksum if it has none. */
  public synchronized byte @Nullable [] sum(long block) {
    byte[] data = read(block);
    if (data != null && unsummed.contains(block)) {
      checksums.put(block, Checksums.of(data));
      unsummed.remove(block, block + 1);
    }
    return data;
  }

  /** The first block that a change of these bytes keeps part of and that is not here, or -1. */
  public synchronized long firstNeeded(long start, long end) {
    for (long block : new long[] {start / Blocks.SIZE, (end - 1) / Blocks.SIZE}) {
      long first = block * Blocks.SIZE;
      boolean whole = start <= first && end >= first + Blocks.length(block, size);
      boolean checked = unsummed.contains(block);
      if (first < size
          && !whole
          && !checked
          && (isAbsent(block) || (stored.contains(block) && read(block) == null))) {
        return block;
      }
    }
    return -1;
  }

  private boolean isAbsent(long block) {
    return missing.contains(block) || spilled.contains(block);
  }

  /** Writes, after {@link #firstNeeded} has found nothing. Returns false if there is no room. */
  public synchronized boolean write(
      long offset, byte[] data, int from, int length, Urgency urgency) {
    long end = offset + length;
    Ranges blocks = Ranges.of(offset / Blocks.SIZE, Blocks.count(end));
    if (!reserve(blocks, Math.max(size, end), urgency)) {
      return false;
    }
    touch(blocks);
    size = Math.max(size, end);
    file().write(offset, data, from, length);
    for (long block = Blocks.count(offset); block < end / Blocks.SIZE; block++) {
      checksums.put(
          block, Checksums.of(data, from + (int) (block * Blocks.SIZE - offset), Blocks.SIZE));
      unsummed.remove(block, block + 1);
    }
    return true;
  }

  /** Zeroes bytes within the file, after {@link #firstNeeded} has found nothing. */
  public synchronized void zero(long start, long end) {
    Ranges bytes = Ranges.of(start, end);
    Ranges whole = Blocks.inside(bytes, size);
    Ranges partial = new Ranges();
    for (Ranges.Range range : Blocks.touching(bytes).removeAll(whole).list()) {
      partial.addAll(stored.within(range.start(), range.end()));
    }
    touch(partial);
    for (Ranges.Range range : Blocks.bytesOf(partial, size).list()) {
      file().zero(bytes.within(range.start(), range.end()));
    }
    touch(whole);
    drop(whole);
  }

  /** Sets the size. Bytes that are cut off have been zeroed. Returns false if there is no room. */
  public synchronized boolean resize(long newSize) {
    if (newSize > size && !reserve(new Ranges(), newSize, Urgency.LAST_RESORT)) {
      return false;
    }
    try {
      setLength(newSize);
      size = newSize;
    } finally {
      settleCharge();
    }
    return true;
  }

  /** Gives up blocks that the server's stage has. */
  public synchronized void spill(Ranges blocks) {
    drop(blocks);
    spilled.addAll(blocks);
  }

  /** The stored blocks that have not been written, and so can be fetched again. */
  public synchronized Ranges unmodified() {
    return stored.copy().removeAll(requireNonNull(modified)).removeAll(unsummed);
  }

  /** Gives up unmodified blocks. */
  public synchronized void shed(Ranges blocks) {
    drop(blocks);
    missing.addAll(blocks);
  }

  public synchronized void sync() {
    file().sync();
  }

  // Even a truncation from 0 to 0 makes ext4 write the file out when it is closed.
  private void setLength(long length) {
    if (file().stat().size() != length) {
      file().truncate(length);
    }
  }

  private void touch(Ranges blocks) {
    Ranges before = requireNonNull(modified);
    for (Ranges.Range range : blocks.list()) {
      stored
          .within(range.start(), range.end())
          .removeAll(before.within(range.start(), range.end()))
          .forEachPiece(1, block -> rememberChecksum(block.start()));
    }
    before.addAll(blocks);
    unsummed.addAll(blocks);
    missing.removeAll(blocks);
    spilled.removeAll(blocks);
  }

  // A block that has only just been given room counts as stored too, but has no checksum.
  private void rememberChecksum(long block) {
    if (checksums.get(block) != 0) {
      requireNonNull(former).put(block, checksums.get(block));
    }
  }

  private boolean reserve(Ranges blocks, long newSize, Urgency urgency) {
    if (!cache.resize(this, chargeFor(blocks, newSize), urgency)) {
      return false;
    }
    stored.addAll(blocks);
    return true;
  }

  private void drop(Ranges blocks) {
    for (Ranges.Range range : blocks.list()) {
      for (Ranges.Range gone : stored.within(range.start(), range.end()).list()) {
        outdateRecord();
        if (!file().punch(gone.start() * Blocks.SIZE, gone.end() * Blocks.SIZE)) {
          throw new FsException(Errno.EIO, "the cache's filesystem cannot punch holes");
        }
        stored.remove(gone.start(), gone.end());
        recorded = false;
        settleCharge();
      }
    }
    unsummed.removeAll(blocks);
  }

  // After a crash, the index must not describe a file that has changed since.
  private void outdateRecord() {
    if (inIndex) {
      inIndex = false;
      cache.withdrawRecord(this);
    }
    recorded = false;
  }

  private void settleCharge() {
    cache.setCharge(this, chargeFor(new Ranges(), size));
  }

  /** The room that the copy takes with these further blocks, at that size. */
  synchronized long chargeFor(Ranges more, long newSize) {
    long count = stored.total();
    for (Ranges.Range range : more.list()) {
      count += range.length() - stored.within(range.start(), range.end()).total();
    }
    long last = Blocks.count(newSize) - 1;
    long unused =
        last >= 0 && (stored.contains(last) || more.contains(last))
            ? Blocks.SIZE - Blocks.wholePages(Blocks.length(last, newSize))
            : 0;
    long extents = count > 1 ? Blocks.PAGE : 0;
    return FILE_OVERHEAD
        + count * (Blocks.SIZE + BLOCK_OVERHEAD)
        - unused
        + extents
        + (modified == null ? 0 : NOTE_BYTES);
  }

  // Opened only when needed: a file that the kernel has cached is opened and closed without it.
  private Fd file() {
    if (file == null) {
      file = cache.openFile(this, modified != null);
    }
    return file;
  }

  synchronized void closeFile() {
    if (file != null) {
      file.close();
      file = null;
    }
  }
}
