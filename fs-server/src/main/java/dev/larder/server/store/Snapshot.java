package dev.larder.server.store;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import dev.larder.protocol.blocks.Checksums;
import dev.larder.protocol.blocks.KnownBlocks;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Request;
import dev.larder.server.export.Item;
import dev.larder.server.support.DescriptorBudget;
import java.io.ByteArrayOutputStream;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Reads one version of a file, whatever happens to the file later. The caller holds the file's
 * inode lock for reading. One of three things proves that a block belongs with the reader's others:
 *
 * <ol>
 *   <li>The file's stamp, while every change is Larder's own, and so undone from the {@link
 *       History}, or leaves the content alone.
 *   <li>Once the file has grown directly, a check that all which the reader has is still in it.
 *       That is cheap for a reader of a log's end, however long the log.
 *   <li>A hash of every block, taken once those checks have cost as much.
 * </ol>
 */
public final class Snapshot implements Held {
  /** A file of up to so many blocks is hashed as soon as its stamp proves nothing. */
  private static final long HASHED_AT_ONCE = 256;

  /** Bounds the work for each append that a reader follows. */
  private static final long CHECKED_TO_FOLLOW = 512;

  private record Identity(long id, long shortId, boolean isOnNetwork) {}

  private final Identity file;
  private final Version version;
  private final Fd content;
  private final History history;
  private final History.Reader reader;
  private final Uses uses;

  private final Object lock = new Object();

  @GuardedBy("lock")
  private OldBytes oldBytes;

  @GuardedBy("lock")
  private long size;

  @GuardedBy("lock")
  private long stamp;

  @GuardedBy("lock")
  private Stat seen;

  @GuardedBy("lock")
  private byte[] seenAt;

  @GuardedBy("lock")
  private Served served;

  /** Whether the reader has no block but those that are {@link #served}. */
  @GuardedBy("lock")
  private boolean isReaderKnown;

  @GuardedBy("lock")
  private boolean isProvenByStamp = true;

  /** Whether a direct change was seen that was no append. Later growth must not hide it. */
  @GuardedBy("lock")
  private boolean wasEdited;

  @GuardedBy("lock")
  private long checkedBlocks;

  /** The block in which the version ended that this one has grown from. */
  @GuardedBy("lock")
  private long grownFrom = Long.MAX_VALUE;

  @GuardedBy("lock")
  private @Nullable List<byte[]> hashes;

  /** Starts at the file as it is now. {@code readerIsEmpty} says that the mount has none of it. */
  public Snapshot(Item item, Stat stat, Version version, History history, boolean readerIsEmpty) {
    this(
        new Identity(item.id(), item.shortId(), item.volume().isOnNetwork()),
        item.open(Posix.O_RDONLY),
        stat,
        version,
        history,
        readerIsEmpty);
  }

  private Snapshot(
      Identity file,
      Fd content,
      Stat stat,
      Version version,
      History history,
      boolean isReaderKnown) {
    this.file = file;
    this.content = content;
    this.version = version;
    this.history = history;
    this.isReaderKnown = isReaderKnown;
    oldBytes = history.newOldBytes();
    reader = history.hold(file.id);
    uses = new Uses(content, reader);
    seen = stat;
    seenAt = Inodes.pathOf(content);
    size = stat.size();
    stamp = Versions.stamp(file.id, stat);
    served = new Served(size);
  }

  public long id() {
    return file.id;
  }

  public Fd content() {
    return content;
  }

  public Version version() {
    return version;
  }

  public boolean answers(Request.Read request) {
    long asked = request.file().id();
    return (asked == file.id || asked == file.shortId) && version.sameContent(request.version());
  }

  /** Counts its descriptors against the budget, for a snapshot that outlasts its request. */
  public void countIn(DescriptorBudget budget, long session) {
    uses.addOnce(() -> budget.take(session, 1 + history.descriptorsPerHold(), Errno.EMFILE));
  }

  /**
   * Goes back to the version that was asked for, which the file may have left.
   *
   * @param formerSize that version's, if the reader is about to say {@linkplain #learn what it has}
   */
  public void rewind(Optional<Long> formerSize) {
    synchronized (lock) {
      reader.needAllSteps();
      long now = stamp;
      for (long from : new long[] {version.stamp(), version.content()}) {
        stamp = from;
        oldBytes = history.newOldBytes();
        if (followHistory(now)) {
          size = oldBytes.oldSize().orElse(size);
          served = new Served(size);
          return;
        }
      }
      stamp = now;
      oldBytes = history.newOldBytes();
      size = formerSize.orElseThrow(this::overwritten);
      if (size < 0 || size >= seen.size()) {
        throw overwritten();
      }
      served = new Served(size);
      isProvenByStamp = false;
    }
  }

  /** For a file that has changed so recently that another write could leave it the same stamp. */
  public void distrustStamp(boolean isGrowing) {
    synchronized (lock) {
      isProvenByStamp = false;
      hashes = isGrowing ? null : hashAll();
    }
  }

  /** Notes the first and last block, which tell an append from a rewrite that is longer. */
  public void sampleEnds() {
    synchronized (lock) {
      if (size > 0) {
        read(0);
        read(Blocks.count(size) - 1);
      }
    }
  }

  /** Leaves it to the next read to report a change that has come in between. */
  public void sampleEndsIfUnchanged() {
    try {
      sampleEnds();
    } catch (FsException e) {
      if (!e.is(Errno.ESTALE)) {
        throw e;
      }
    }
  }

  /** Takes note of all that the reader has, which includes what it did not get from here. */
  public void learn(long readersSize, KnownBlocks fetched) {
    synchronized (lock) {
      Ranges blocks = fetched.below(Long.MAX_VALUE);
      if (readersSize != size || blocks.next(Blocks.count(size)) >= 0) {
        throw new FsException(Errno.EINVAL, "the blocks are outside the version that is held");
      }
      blocks.forEachPiece(1, block -> note(block.start(), fetched.checksumOf(block.start())));
      isReaderKnown = served.hasEnds();
    }
  }

  public Ranges holes(int limit) {
    synchronized (lock) {
      Ranges all = Ranges.of(0, size);
      if (!isProvenByStamp || seen.sectors() * 512 >= size) {
        return new Ranges();
      }
      Ranges holes = Blocks.inside(all.copy().removeAll(content.dataWithin(all)), size);
      if (holes.rangeCount() > limit) {
        holes.removeFrom(holes.list().get(limit).start());
      }
      isReaderKnown &= holes.isEmpty();
      return Blocks.bytesOf(holes, size);
    }
  }

  public byte[] read(long block) {
    return read(block, 1).get(0);
  }

  public List<byte[]> read(long first, int count) {
    try (Held used = uses.begin()) {
      synchronized (lock) {
        if (first < 0 || first > Blocks.count(size) - count) {
          throw new FsException(Errno.EINVAL, "a read is outside the version that is held");
        }
        catchUp();
        long free = first < grownFrom ? HASHED_AT_ONCE : 0;
        if (hashes == null && !isProvenByStamp && checkedBlocks + free >= Blocks.count(size)) {
          List<byte[]> all = hashAll();
          check(served.blocks());
          hashes = all;
        }
        return hashes == null ? readChecked(first, count) : readHashed(first, count, hashes);
      }
    }
  }

  @GuardedBy("lock")
  private List<byte[]> readChecked(long first, int count) {
    List<byte[]> blocks = new ArrayList<>();
    for (int i = 0; i < count; i++) {
      blocks.add(assemble(first + i));
    }
    catchUp();
    for (int i = 0; i < count; i++) {
      note(first + i, Checksums.of(blocks.get(i)));
    }
    if (!isProvenByStamp) {
      check(served.firstAndFrom(first < grownFrom ? 0 : grownFrom));
    }
    return blocks;
  }

  @GuardedBy("lock")
  private List<byte[]> readHashed(long first, int count, List<byte[]> expected) {
    List<byte[]> blocks = new ArrayList<>();
    for (long block = first; block < first + count; block++) {
      byte[] data = assemble(block);
      if (!Arrays.equals(Blocks.hash(data), expected.get((int) block))) {
        throw overwritten();
      }
      note(block, Checksums.of(data));
      blocks.add(data);
    }
    return blocks;
  }

  /**
   * The file as it is now, and the first of the bytes that it has beyond an earlier version.
   *
   * @param snapshot the caller must close it
   */
  public record Successor(Snapshot snapshot, Stat stat, byte[] added) {}

  /** Throws ESTALE unless the file has only been appended to since this version. */
  public Successor follow(Versions versions) {
    try (Held used = uses.begin()) {
      synchronized (lock) {
        catchUp();
        Stat stat = content.stat();
        if (stat.size() < size) {
          throw overwritten();
        }
        Version newest = versions.reportable(file.id, stat);
        long oldSize = size;
        Optional<Ranges> changed =
            versions.changedSince(file.id, version, newest).map(bytes -> bytes.within(0, oldSize));
        // A checksum of some blocks is enough for this reader, but not to name a cached copy by.
        boolean isExact = changed.map(Ranges::isEmpty).orElse(false);
        if (!isExact && !isReaderKnown) {
          throw overwritten();
        }
        Snapshot next =
            new Snapshot(
                file,
                content.reopen(Posix.O_RDONLY),
                stat,
                isExact ? newest : Versions.unlikeAnyOther(),
                history,
                isReaderKnown);
        try {
          byte[] added = next.continueFrom(size, served, isExact);
          // After the new bytes were read, so that a rewrite before that is noticed.
          requireUnchanged(changed);
          return new Successor(next, stat, added);
        } catch (RuntimeException | Error e) {
          next.close();
          throw e;
        }
      }
    }
  }

  /** Returns up to a chunk of the added bytes. */
  private byte[] continueFrom(long oldSize, Served earlier, boolean isExact) {
    synchronized (lock) {
      served = earlier.grownTo(size);
      isProvenByStamp = isExact;
      grownFrom = oldSize / Blocks.SIZE;
      int count = (int) Math.min(Limits.CHUNK_BLOCKS, Blocks.count(size) - grownFrom);
      ByteArrayOutputStream bytes = new ByteArrayOutputStream();
      read(grownFrom, count).forEach(bytes::writeBytes);
      if (grownFrom + count < Blocks.count(size)) {
        read(Blocks.count(size) - 1);
      }
      return Arrays.copyOfRange(bytes.toByteArray(), (int) (oldSize % Blocks.SIZE), bytes.size());
    }
  }

  /** {@code changed} has the bytes of this version that were written since, if they are known. */
  @GuardedBy("lock")
  private void requireUnchanged(Optional<Ranges> changed) {
    // A journal sends a small file whole, also when it was only appended to.
    for (Ranges.Range range : Blocks.touching(oldBytes.covered().within(0, size)).list()) {
      for (long block = range.start(); block < range.end(); block++) {
        if (!Arrays.equals(assemble(block), readAsItIs(block))) {
          throw overwritten();
        }
      }
    }
    Ranges had = served.blocks();
    check(
        changed.isEmpty()
            ? served.firstAndLast(CHECKED_TO_FOLLOW)
            : had.copy().removeAll(had.removeAll(Blocks.touching(changed.get()))));
  }

  /** Throws unless all that has happened to the file leaves this version readable. */
  @GuardedBy("lock")
  private void catchUp() {
    if (hashes != null) {
      // Larder's own changes can still be undone.
      followHistory(Versions.stamp(file.id, content.stat()));
      return;
    }
    if (!isAccountedFor()) {
      // A call moves the file's times before its size, mode or name, so it may be half made.
      content.awaitChangeUnderWay();
      if (!isAccountedFor()) {
        takeAsGrown();
      }
    }
    if (!isProvenByStamp && (wasEdited || !isReaderKnown)) {
      throw overwritten();
    }
  }

  @GuardedBy("lock")
  private void takeAsGrown() {
    byte[] earlierAt = Inodes.pathOf(content);
    Stat now = content.stat();
    // A network filesystem moves mtime once more when an append reaches its server.
    boolean isLate = file.isOnNetwork && !isProvenByStamp && now.size() == seen.size();
    wasEdited |= now.size() <= seen.size() && !isLate;
    if (wasEdited) {
      throw overwritten();
    }
    isProvenByStamp = false;
    accept(now, earlierAt);
  }

  /** Whether every change since the last look is Larder's own, or has left the content alone. */
  @GuardedBy("lock")
  private boolean isAccountedFor() {
    if (Versions.stamp(file.id, content.stat()) == stamp) {
      return true;
    }
    byte[] earlierAt = Inodes.pathOf(content);
    Stat now = content.stat();
    // A direct rename, unlink or chmod moves ctime too, and shows in what it has changed.
    boolean otherCause =
        !Arrays.equals(Inodes.pathOf(content), seenAt)
            || now.links() != seen.links()
            || now.mode() != seen.mode()
            || now.uid() != seen.uid()
            || now.gid() != seen.gid();
    boolean looksIntact = now.size() == seen.size() && now.mtime() == seen.mtime();
    if (!followHistory(Versions.stamp(file.id, now)) && !(otherCause && looksIntact)) {
      return false;
    }
    accept(now, earlierAt);
    return true;
  }

  /** The path must have been read before the attributes, so that a rename in between shows. */
  @GuardedBy("lock")
  private void accept(Stat now, byte[] path) {
    seenAt = path;
    stamp = Versions.stamp(file.id, now);
    seen = now;
  }

  @GuardedBy("lock")
  private boolean followHistory(long target) {
    if (stamp == target) {
      return true;
    }
    Map<Long, History.Step> steps = history.steps(file.id);
    for (History.Step step = steps.remove(stamp); step != null; step = steps.remove(stamp)) {
      if (Disk.stat(step.file()).orElseThrow(this::overwritten).size() > 0) {
        oldBytes.add(step.file());
      }
      stamp = step.to();
    }
    return stamp == target;
  }

  @GuardedBy("lock")
  private byte[] readAsItIs(long block) {
    byte[] data = new byte[Blocks.length(block, size)];
    content.read(block * Blocks.SIZE, data, 0, data.length);
    return data;
  }

  @GuardedBy("lock")
  private byte[] assemble(long block) {
    byte[] data = readAsItIs(block);
    oldBytes.overlay(block * Blocks.SIZE, data);
    return data;
  }

  /** Throws unless these blocks are still as the reader has them. */
  @GuardedBy("lock")
  private void check(Ranges blocks) {
    checkedBlocks += blocks.total();
    for (Ranges.Range range : blocks.list()) {
      for (long block = range.start(); block < range.end(); block++) {
        note(block, Checksums.of(assemble(block)));
      }
    }
    requireLongEnough();
  }

  private void note(long block, int checksum) {
    synchronized (lock) {
      if (!served.add(block, checksum)) {
        wasEdited = true;
        throw overwritten();
      }
    }
  }

  // Two passes that agree show that these bytes were all in the file at one moment.
  @GuardedBy("lock")
  private List<byte[]> hashAll() {
    List<byte[]> all = new ArrayList<>();
    for (long block = 0; block < Blocks.count(size); block++) {
      all.add(Blocks.hash(assemble(block)));
    }
    for (int block = 0; block < all.size(); block++) {
      if (!Arrays.equals(all.get(block), Blocks.hash(assemble(block)))) {
        throw overwritten();
      }
    }
    requireLongEnough();
    return all;
  }

  // What lies past the end of the file reads as zeros.
  @GuardedBy("lock")
  private void requireLongEnough() {
    if (oldBytes.oldSize().isEmpty() && content.stat().size() < size) {
      throw overwritten();
    }
  }

  private FsException overwritten() {
    return new FsException(Errno.ESTALE, content + " has changed, and the old bytes are gone");
  }

  /** It does not wait for a read, which may itself be waiting for a program on the host. */
  @Override
  public void close() {
    uses.close();
  }
}
