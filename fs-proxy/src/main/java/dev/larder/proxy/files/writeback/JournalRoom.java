package dev.larder.proxy.files.writeback;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.files.write.Draft;
import dev.larder.proxy.journal.Journal;
import dev.larder.proxy.journal.Sender;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.BooleanSupplier;

/**
 * Makes sure that the journal has room for a change. With a server, the change waits until earlier
 * ones have been sent. Without one it fails, and a write does so at once, since few programs look
 * at the result of {@code close}.
 */
public final class JournalRoom {
  /**
   * Room that the close of a file will need.
   *
   * @param weight against the journal's share of the cache
   * @param bytes against the cache as a whole
   */
  private record Promise(long weight, long bytes) {}

  /** For the entries that come before a file's close. */
  private static final long SLACK = 8L * Blocks.PAGE;

  /** Content takes one part in so many more in the journal, for its framing. */
  private static final int FRAMING_SHARE = 512;

  /** One part in so many of the room is not offered, since framing and checksums take some. */
  private static final int OVERHEAD_SHARE = 64;

  // Words of a struct statfs.
  private static final int BLOCK_SIZE = 1;
  private static final int AVAILABLE = 4;

  private final FileCache cache;
  private final Journal journal;
  private final Sender sender;
  private final Barrier barrier;
  private final OfflineMode offline;
  private final Map<Draft, Promise> promises = new ConcurrentHashMap<>();

  JournalRoom(
      FileCache cache, Journal journal, Sender sender, Barrier barrier, OfflineMode offline) {
    this.cache = cache;
    this.journal = journal;
    this.sender = sender;
    this.barrier = barrier;
    this.offline = offline;
  }

  /** As {@link #await}, for a change without content. Offline, a removal is how room is made. */
  public boolean awaitForChange(boolean isRemoval) {
    return (isRemoval && offline.state().isLocal()) || await(0);
  }

  /** As {@link #await}, for the changes of a file, which may have been promised their room. */
  public boolean await(Draft changes, long weight) {
    Promise promise = promises.remove(changes);
    return (promise != null && weight <= promise.weight && offline.state().isLocal())
        || await(weight);
  }

  /** Returns false if the change must go to the server instead. Throws ENOSPC if there is none. */
  public boolean await(long weight) {
    if (offline.state().isLocal()) {
      return fitsOffline(
              () -> journal.capacity.hasRoomOffline(weight == 0 ? 0 : weight + promised().weight))
          || noRoom();
    }
    long blocker = journal.capacity.blocker(weight);
    if (blocker == 0) {
      return true;
    }
    barrier.await(blocker);
    // What is left may be refused changes, for which it is no use to wait.
    return journal.capacity.blocker(weight) == 0 || !journal.isDrained();
  }

  /** Sets room aside for the close of a file that is being written offline, or throws ENOSPC. */
  public void promise(Draft changes, long weight, long bytes) {
    if (promises.put(changes, new Promise(weight, bytes + bytes / FRAMING_SHARE)) == null) {
      changes.whenClosed(() -> promises.remove(changes));
    }
    BooleanSupplier fits =
        () -> {
          Promise all = promised();
          return journal.capacity.hasRoomOffline(all.weight)
              && all.bytes + SLACK <= cache.reservableBytes();
        };
    if (!fitsOffline(fits)) {
      promises.remove(changes);
      throw full();
    }
  }

  /**
   * What {@code statfs} shows: the export's room, but offline only what this machine can take.
   *
   * @param export as last heard; all zeros if it never was
   */
  public Reply.Space limit(Reply.Space export) {
    if (!offline.refresh().isLocal()) {
      return export;
    }
    Promise all = promised();
    long room =
        Math.min(
            journal.capacity.weightLeftOffline() - all.weight,
            Math.min(cache.reservableBytes(), roomOnDisk()) - all.bytes);
    // A file is in the journal and in its copy, and takes an entry each for its name and content.
    long bytes = (room - room / OVERHEAD_SHARE) / 2 - SLACK;
    long blocks = Math.max(0, bytes) / export.blockSize();
    long files = Math.max(0, journal.capacity.entriesLeftOffline() / 2);
    if (export.blocks() == 0) {
      long size = cache.limit() / 3 / export.blockSize();
      return new Reply.Space(export.blockSize(), size, blocks, blocks, files, files);
    }
    return new Reply.Space(
        export.blockSize(),
        export.blocks(),
        Math.min(export.free(), blocks),
        Math.min(export.available(), blocks),
        export.inodes(),
        Math.min(export.freeInodes(), files));
  }

  // Clean copies give way when the disk is full.
  private long roomOnDisk() {
    try (Fd directory = Fd.open(cache.directory().file(""), Posix.O_PATH)) {
      long[] disk = Inodes.statfs(directory);
      return disk[BLOCK_SIZE] * disk[AVAILABLE] + cache.reservableBytes() - cache.freeBytes();
    }
  }

  private Promise promised() {
    long weight = 0;
    long bytes = 0;
    for (Promise each : promises.values()) {
      weight += each.weight;
      bytes += each.bytes;
    }
    return new Promise(weight, bytes);
  }

  private boolean fitsOffline(BooleanSupplier fits) {
    if (fits.getAsBoolean()) {
      return true;
    }
    sender.makeRoom();
    return fits.getAsBoolean();
  }

  /**
   * If the mount works offline, leaves out what has been overwritten or undone, and returns true.
   */
  public boolean freeIfOffline() {
    boolean isLocal = offline.refresh().isLocal();
    if (isLocal) {
      sender.makeRoom();
    }
    return isLocal;
  }

  /** Returns false, so that the change goes to the server; or throws if there is none. */
  public boolean noRoom() {
    if (offline.state() == LinkState.OFFLINE) {
      throw full();
    }
    return false;
  }

  static FsException full() {
    return new FsException(
        Errno.ENOSPC, "the cache is full of offline work: reconnect, or raise --cache-size");
  }
}
