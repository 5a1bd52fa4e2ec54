package dev.larder.server.store;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Request;
import dev.larder.server.export.Item;
import dev.larder.server.support.DescriptorBudget;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * Reads one version of a file, whatever happens to the file later. Larder's own changes are undone
 * from the {@link History}. A direct edit cannot be, so after one a block is served only if its
 * hash proves it unchanged. The caller holds the file's inode lock for reading.
 */
public final class Snapshot implements Held {
  private final long id;
  private final long shortId;
  private final Version version;

  private final Fd content;
  private final History history;
  private final Held held;

  private final Object lock = new Object();

  @GuardedBy("lock")
  private OldBytes oldBytes;

  @GuardedBy("lock")
  private @Nullable Held descriptors;

  @GuardedBy("lock")
  private long size;

  @GuardedBy("lock")
  private long stamp;

  @GuardedBy("lock")
  private Stat seen;

  @GuardedBy("lock")
  private byte[] seenAt;

  @GuardedBy("lock")
  private boolean closed;

  /** Set once the stamp no longer proves the content. */
  @GuardedBy("lock")
  private @Nullable List<byte[]> hashes;

  /**
   * Checksums of all that the reader has of this version, if every block of it comes through here.
   */
  @GuardedBy("lock")
  private @Nullable Map<Long, Integer> served;

  /** Starts at the file as it is now. {@code readerIsEmpty} says that the mount has none of it. */
  public Snapshot(Item item, Stat stat, Version version, History history, boolean readerIsEmpty) {
    this.id = item.id();
    this.shortId = item.shortId();
    this.version = version;
    this.history = history;
    oldBytes = history.newOldBytes();
    content = item.open(Posix.O_RDONLY);
    held = history.hold(id);
    seen = stat;
    seenAt = Inodes.pathOf(content);
    size = stat.size();
    stamp = Versions.stamp(id, stat);
    served = readerIsEmpty ? new HashMap<>() : null;
  }

  public long id() {
    return id;
  }

  public Fd content() {
    return content;
  }

  public Version version() {
    return version;
  }

  public boolean answers(Request.Read request) {
    long asked = request.file().id();
    return (asked == id || asked == shortId) && version.sameContent(request.version());
  }

  /** Counts its descriptors against the budget, for a snapshot that outlasts its request. */
  public void countIn(DescriptorBudget budget, long session) {
    synchronized (lock) {
      if (descriptors != null) {
        return;
      }
    }
    // Outside the lock, because making room closes other snapshots.
    Held taken = budget.take(session, 1 + history.descriptorsPerHold(), Errno.EMFILE);
    synchronized (lock) {
      descriptors = taken;
    }
  }

  /** Goes back to the version that was asked for, which the file may have left. */
  public void rewind() {
    synchronized (lock) {
      long now = stamp;
      for (long from : new long[] {version.stamp(), version.content()}) {
        stamp = from;
        oldBytes = history.newOldBytes();
        if (followHistory(now)) {
          size = oldBytes.oldSize().orElse(size);
          return;
        }
      }
      throw overwritten();
    }
  }

  /** For a file that keeps changing: from now on, hashes define the version. */
  public void hashNow() {
    synchronized (lock) {
      hashes = hashAll();
    }
  }

  /** Notes the first and last block, which tell an append from a rewrite that is longer. */
  public void sampleEnds() {
    synchronized (lock) {
      if (served != null && hashes == null) {
        read(0);
        read(Blocks.count(size) - 1);
      }
    }
  }

  public Ranges holes(int limit) {
    synchronized (lock) {
      Ranges all = Ranges.of(0, size);
      if (hashes != null || seen.sectors() * 512 >= size) {
        return new Ranges();
      }
      Ranges holes = Blocks.inside(all.copy().removeAll(content.dataWithin(all)), size);
      if (holes.rangeCount() > limit) {
        holes.removeFrom(holes.list().get(limit).start());
      }
      served = holes.isEmpty() ? served : null;
      return Blocks.bytesOf(holes, size);
    }
  }

  public byte[] read(long block) {
    synchronized (lock) {
      if (closed || block < 0 || block >= Blocks.count(size)) {
        throw new FsException(Errno.EINVAL, "a read is outside the version that is held");
      }
      if (hashes == null && isAccountedFor()) {
        byte[] data = assemble(block);
        if (isAccountedFor()) {
          if (served != null) {
            served.put(block, Blocks.checksum(data, 0, data.length));
          }
          return data;
        }
      }
      if (hashes == null) {
        hashes = hashesIfOnlyGrown();
      } else {
        // Larder's own changes can still be undone.
        followHistory(Versions.stamp(id, content.stat()));
      }
      byte[] data = assemble(block);
      if (!Arrays.equals(Blocks.hash(data), hashes.get((int) block))) {
        throw overwritten();
      }
      return data;
    }
  }

  /** Whether every change since the version was taken is known to leave it readable. */
  @GuardedBy("lock")
  private boolean isAccountedFor() {
    if (looksAccountedFor()) {
      return true;
    }
    // A call moves the file's times before its size, mode or name, so it may be half made.
    content.awaitChangeUnderWay();
    return looksAccountedFor();
  }

  @GuardedBy("lock")
  private boolean looksAccountedFor() {
    if (Versions.stamp(id, content.stat()) == stamp) {
      return true;
    }
    // The path that is kept is older than the stamp, so that a rename between the two still shows.
    byte[] earlierAt = Inodes.pathOf(content);
    Stat now = content.stat();
    long current = Versions.stamp(id, now);
    byte[] nowAt = Inodes.pathOf(content);
    // A direct rename, unlink or chmod moves ctime too, and shows in what it has changed.
    boolean otherCause =
        !Arrays.equals(nowAt, seenAt)
            || now.links() != seen.links()
            || now.mode() != seen.mode()
            || now.uid() != seen.uid()
            || now.gid() != seen.gid();
    boolean looksIntact = now.size() == seen.size() && now.mtime() == seen.mtime();
    if (!followHistory(current) && !(otherCause && looksIntact)) {
      return false;
    }
    seenAt = earlierAt;
    stamp = current;
    seen = now;
    return true;
  }

  @GuardedBy("lock")
  private boolean followHistory(long target) {
    if (stamp == target) {
      return true;
    }
    Map<Long, History.Step> steps = history.steps(id);
    for (History.Step step = steps.remove(stamp); step != null; step = steps.remove(stamp)) {
      if (Disk.stat(step.file()).orElseThrow(this::overwritten).size() > 0) {
        oldBytes.add(step.file());
      }
      stamp = step.to();
    }
    return stamp == target;
  }

  @GuardedBy("lock")
  private byte[] assemble(long block) {
    byte[] data = new byte[Blocks.length(block, size)];
    content.read(block * Blocks.SIZE, data, 0, data.length);
    oldBytes.overlay(block * Blocks.SIZE, data);
    return data;
  }

  // A log that grows while it is read stays readable, if all that the reader has still matches.
  @GuardedBy("lock")
  private List<byte[]> hashesIfOnlyGrown() {
    Map<Long, Integer> known = served;
    served = null;
    if (known == null || content.stat().size() <= seen.size()) {
      throw overwritten();
    }
    List<byte[]> all = hashAll();
    known.forEach(
        (block, checksum) -> {
          byte[] data = assemble(block);
          if (Blocks.checksum(data, 0, data.length) != checksum) {
            throw overwritten();
          }
        });
    return all;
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
    if (oldBytes.oldSize().isEmpty() && content.stat().size() < size) {
      throw overwritten();
    }
    return all;
  }

  private FsException overwritten() {
    return new FsException(Errno.ESTALE, content + " has changed, and the old bytes are gone");
  }

  @Override
  public void close() {
    synchronized (lock) {
      if (!closed) {
        closed = true;
        content.close();
        held.close();
        if (descriptors != null) {
          descriptors.close();
        }
      }
    }
  }
}
