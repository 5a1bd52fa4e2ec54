package dev.larder.proxy.cache;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import dev.larder.protocol.blocks.Checksums;
import dev.larder.protocol.sys.Fd;
import java.nio.ByteBuffer;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicReference;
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
 * <p>Room is taken from the budget before any byte is written. No method waits for the network, and
 * those that are not synchronized, apart from {@link #sync}, do not wait for the disk.
 */
public final class Copy {
  private static final Logger LOG = LoggerFactory.getLogger(Copy.class);

  final long id;
  private final FileCache cache;

  @GuardedBy("this")
  private long fileId;

  // These are read without the monitor, which is held while the disk is used.
  private final AtomicReference<Version> version;
  private volatile long size;
  private volatile long storedBytes;
  private volatile boolean complete = true;

  @GuardedBy("this")
  private Ranges stored = new Ranges();

  @GuardedBy("this")
  private Ranges missing = new Ranges();

  @GuardedBy("this")
  private final Ranges spilled = new Ranges();

  @GuardedBy("this")
  private final Ranges unsummed = new Ranges();

  @GuardedBy("this")
  final Checksums checksums = new Checksums();

  @GuardedBy("this")
  private final CopyFile file;

  /** Null unless this is work. */
  @GuardedBy("this")
  private @Nullable Modified modified;

  /** Null if the blocks have changed since the index recorded them. */
  @GuardedBy("this")
  private @Nullable Version recordedVersion;

  @GuardedBy("this")
  private boolean inIndex;

  // These belong to the cache, and are guarded by it.
  long charge;
  long indexedAs;
  int users;

  /** Fetched ahead, and not opened since. It is also read without a lock. */
  volatile boolean isGuess;

  Copy(FileCache cache, long id, long fileId, Version version, long size) {
    this.cache = cache;
    this.id = id;
    this.fileId = fileId;
    this.version = new AtomicReference<>(version);
    this.size = size;
    file = new CopyFile(cache.directory(), id, cache.isEnabled(), cache::noteFileOpened);
  }

  static Copy from(FileCache cache, Index.Entry entry) {
    Copy copy = new Copy(cache, entry.copy(), entry.file(), entry.version(), entry.size());
    synchronized (copy) {
      copy.takeBlocks(entry.stored(), entry.missing(), entry.checksums());
      copy.recordedVersion = entry.version();
      copy.inIndex = true;
    }
    return copy;
  }

  private synchronized void takeBlocks(Ranges onDisk, Ranges absent, byte[] packedChecksums) {
    file.adopt(false);
    stored = onDisk;
    missing = absent;
    checksums.unpack(onDisk, packedChecksums);
    summarize();
  }

  /** Takes up the work that an earlier process left, whose checksums are lost. */
  synchronized void recover(Ranges absent) {
    modified = new Modified();
    file.adopt(true);
    size = file.fd().stat().size();
    missing = absent.within(0, Blocks.count(size));
    stored = Blocks.touching(file.fd().dataWithin(Ranges.of(0, size))).removeAll(missing);
    unsummed.addAll(stored);
    summarize();
  }

  synchronized Index.Entry entry() {
    inIndex = true;
    recordedVersion = version();
    return new Index.Entry(
        id, fileId, recordedVersion, size, stored.copy(), missing.copy(), checksums.pack(stored));
  }

  synchronized boolean isRecorded() {
    return recordedVersion != null && recordedVersion.isSameAs(version());
  }

  public long id() {
    return id;
  }

  public synchronized long fileId() {
    return fileId;
  }

  public Version version() {
    return requireNonNull(version.get());
  }

  public long size() {
    return size;
  }

  public boolean isComplete() {
    return complete;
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

  public long storedBytes() {
    return storedBytes;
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
    return isModified(block) || !version().sameContent(wanted) || block >= Blocks.count(size)
        ? null
        : read(block);
  }

  /** Whether the block had these bytes before it was written, as far as a checksum can tell. */
  public synchronized boolean resembles(long block, byte[] data) {
    return modified != null && modified.resembles(block, data);
  }

  /** Whether stored blocks have been overwritten or cut off. */
  public synchronized boolean wasRewritten() {
    return modified != null && modified.replacedAny();
  }

  /** The most room that a file with this much data takes. */
  public static long roomFor(long bytes) {
    return Room.forFile(bytes);
  }

  @GuardedBy("this")
  private byte @Nullable [] readStored(long block) {
    byte[] data = new byte[Blocks.length(block, size)];
    return readStored(block, ByteBuffer.wrap(data)) ? data : null;
  }

  @GuardedBy("this")
  private boolean readStored(long block, ByteBuffer data) {
    int count = file.read(block, data);
    if (unsummed.contains(block)
        ? count == data.remaining()
        : checksums.get(block) == Checksums.of(data)) {
      return true;
    }
    if (unsummed.contains(block) || isModified(block)) {
      throw new FsException(Errno.EIO, "unsent data is damaged in " + file.fd());
    }
    LOG.warn("{} is damaged at block {}, which will be fetched again", file.fd(), block);
    drop(Ranges.of(block, block + 1));
    missing.add(block, block + 1);
    summarize();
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
        file.fill(block, data, length);
      } catch (FsException e) {
        LOG.debug("cannot store a block: {}", e.getMessage());
        drop(Ranges.of(block, block + 1));
        return false;
      }
      checksums.put(block, Checksums.of(data, 0, length));
    }
    missing.remove(block, block + 1);
    spilled.remove(block, block + 1);
    recordedVersion = null;
    summarize();
    return true;
  }

  /** Takes the older bytes of a missing block as current. */
  public synchronized void confirm(long block) {
    if (stored.contains(block)) {
      missing.remove(block, block + 1);
      recordedVersion = null;
      summarize();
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
    size = attr.size();
    recordedVersion = null;
    settleCharge();
    version.set(attr.version());
  }

  /** Notes a newer name for the same content. Returns whether that was news. */
  boolean restamp(Version same) {
    Version old = version();
    return old.sameContent(same) && !old.isSameAs(same) && version.compareAndSet(old, same);
  }

  /** Turns this into unsent work, which no eviction and no damage to the index can remove. */
  public synchronized void beginWork() {
    if (modified != null) {
      return;
    }
    if (!cache.resize(this, chargeFor(new Ranges(), size) + Room.NOTE_BYTES, Urgency.LAST_RESORT)) {
      throw cache.full();
    }
    outdateRecord();
    try {
      file.moveToWork();
      modified = new Modified();
      file.setLength(size);
    } finally {
      settleCharge();
    }
  }

  /** Turns published work back into a copy. */
  public synchronized void endWork(long newFileId, Version newVersion) {
    unsummed.copy().forEachPiece(1, block -> sum(block.start()));
    if (modified != null && file.moveFromWork()) {
      cache.discardNote(id);
    } else if (modified != null) {
      cache.discardWork(id);
    }
    modified = null;
    fileId = newFileId;
    version.set(newVersion);
    if (newVersion.stamp() != 0) {
      missing.addAll(spilled);
      spilled.clear();
    }
    recordedVersion = null;
    settleCharge();
  }

  /** The server has the content that was logged, as this file and version. */
  public synchronized void settle(long newFileId, Version newVersion) {
    fileId = newFileId;
    version.set(newVersion);
    recordedVersion = null;
  }

  /** Whether this is work in which nothing has changed since it had that size. */
  synchronized boolean isUnmodified(long formerSize) {
    return modified != null && modified.blocks.isEmpty() && size == formerSize;
  }

  /** Becomes all zero, and returns a new copy that has taken over the file of unmodified work. */
  synchronized Copy handOver() {
    Copy heir = new Copy(cache, cache.newCopyId(), fileId, version(), size);
    file.handOver(heir.id);
    heir.takeBlocks(stored.copy(), missing.copy(), checksums.pack(stored));
    touch(Ranges.of(0, Blocks.count(size)));
    stored.clear();
    unsummed.clear();
    long moved = heir.chargeFor(new Ranges(), size);

    synchronized (cache) {
      settleCharge();
      cache.setCharge(heir, moved);
    }
    return heir;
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

  @GuardedBy("this")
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
    summarize();
    try {
      file.fd().write(offset, data, from, length);
    } catch (FsException e) {
      // Blocks that count as stored would otherwise read as damaged.
      file.setLength(size);
      throw e;
    }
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
      file.fd().zero(bytes.within(range.start(), range.end()));
    }
    touch(whole);
    drop(whole);
    summarize();
  }

  /** Sets the size. Bytes that are cut off have been zeroed. Returns false if there is no room. */
  public synchronized boolean resize(long newSize) {
    if (newSize > size && !reserve(new Ranges(), newSize, Urgency.LAST_RESORT)) {
      return false;
    }
    try {
      file.setLength(newSize);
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
    summarize();
  }

  /** The stored blocks that have not been written, and so can be fetched again. */
  public synchronized Ranges unmodified() {
    return stored.copy().removeAll(requireNonNull(modified).blocks).removeAll(unsummed);
  }

  /** Gives up unmodified blocks. */
  public synchronized void shed(Ranges blocks) {
    drop(blocks);
    missing.addAll(blocks);
    summarize();
  }

  /** Reads and writes go on meanwhile. The caller is a user, so the file stays open. */
  public void sync() {
    Fd open;
    synchronized (this) {
      open = file.fd();
    }
    open.sync();
  }

  @GuardedBy("this")
  private void touch(Ranges blocks) {
    requireNonNull(modified).add(blocks, stored, checksums);
    unsummed.addAll(blocks);
    missing.removeAll(blocks);
    spilled.removeAll(blocks);
  }

  @GuardedBy("this")
  private boolean isModified(long block) {
    return modified != null && modified.blocks.contains(block);
  }

  @GuardedBy("this")
  private boolean reserve(Ranges blocks, long newSize, Urgency urgency) {
    if (!cache.resize(this, chargeFor(blocks, newSize), urgency)) {
      return false;
    }
    stored.addAll(blocks);
    return true;
  }

  @GuardedBy("this")
  private void drop(Ranges blocks) {
    for (Ranges.Range range : blocks.list()) {
      for (Ranges.Range gone : stored.within(range.start(), range.end()).list()) {
        outdateRecord();
        file.punch(gone);
        stored.remove(gone.start(), gone.end());
        recordedVersion = null;
        settleCharge();
      }
    }
    unsummed.removeAll(blocks);
  }

  // After a crash, the index must not describe a file that has changed since.
  @GuardedBy("this")
  private void outdateRecord() {
    if (inIndex) {
      inIndex = false;
      cache.withdrawRecord(this);
    }
    recordedVersion = null;
  }

  @GuardedBy("this")
  private void settleCharge() {
    summarize();
    cache.setCharge(this, chargeFor(new Ranges(), size));
  }

  @GuardedBy("this")
  private void summarize() {
    storedBytes = Room.dataBytes(stored, size);
    complete = missing.isEmpty() && spilled.isEmpty();
  }

  /** The room that the copy takes with these further blocks, at that size. */
  synchronized long chargeFor(Ranges more, long newSize) {
    return Room.forCopy(stored, more, newSize) + (modified == null ? 0 : Room.NOTE_BYTES);
  }

  /** The file opens again when it is needed. */
  public synchronized void closeFile() {
    file.close();
  }
}
