package dev.larder.proxy.files.writeback;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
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
      return fitsOffline(() -> journal.hasRoomOffline(weight == 0 ? 0 : weight + promised().weight))
          || noRoom();
    }
    long blocker = journal.blocker(weight);
    if (blocker == 0) {
      return true;
    }
    barrier.await(blocker);
    // What is left may be refused changes, for which it is no use to wait.
    return journal.blocker(weight) == 0 || !journal.isDrained();
  }

  /** Sets room aside for the close of a file that is being written offline, or throws ENOSPC. */
  public void promise(Draft changes, long weight, long bytes) {
    if (promises.put(changes, new Promise(weight, bytes + bytes / FRAMING_SHARE)) == null) {
      changes.whenClosed(() -> promises.remove(changes));
    }
    BooleanSupplier fits =
        () -> {
          Promise all = promised();
          return journal.hasRoomOffline(all.weight) && cache.couldReserve(all.bytes + SLACK);
        };
    if (!fitsOffline(fits)) {
      promises.remove(changes);
      throw full();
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
