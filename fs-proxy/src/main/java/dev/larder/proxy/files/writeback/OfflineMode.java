package dev.larder.proxy.files.writeback;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.proxy.files.inode.Overlay;
import dev.larder.proxy.journal.Journal;
import dev.larder.proxy.journal.Sender;
import dev.larder.proxy.remote.Remote;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Says when the mount works without the server: it serves what is cached, and logs changes without
 * delegations. That begins when the server is found unreachable, and ends when it has the changes
 * that were waiting at its return.
 */
final class OfflineMode {
  private static final Logger LOG = LoggerFactory.getLogger(OfflineMode.class);

  private final Remote remote;
  private final Journal journal;
  private final Sender sender;
  private final Overlay overlay;

  /**
   * Makes the cached names durable, for the next mount. Null if this mount may not work offline.
   */
  private volatile @Nullable Runnable saveNames;

  private volatile BooleanSupplier hasLocalLocks = () -> false;
  private volatile boolean isOn;

  /** When it last ended, by {@link System#nanoTime}. */
  private volatile long endedAt = System.nanoTime();

  // Guarded by this, which comes before the journal's lock.
  private long epoch;
  private long backlogEnd;

  OfflineMode(Remote remote, Journal journal, Sender sender, Overlay overlay) {
    this.remote = remote;
    this.journal = journal;
    this.sender = sender;
    this.overlay = overlay;
  }

  void allow(Runnable saveNames) {
    this.saveNames = saveNames;
  }

  /** While there are locks that the server has not granted, {@link #check} does not end it. */
  void waitFor(BooleanSupplier hasLocalLocks) {
    this.hasLocalLocks = hasLocalLocks;
  }

  boolean isAllowed() {
    return saveNames != null;
  }

  /** As of the last {@link #check}. It never waits. */
  boolean isOn() {
    return isOn;
  }

  /** Whether it is on now. It may wait a moment for a connection. */
  boolean check() {
    if (isOn && remote.isConnected() && !hasLocalLocks.getAsBoolean()) {
      endIfCaughtUp();
    } else if (!isOn && isAllowed() && remote.isDown()) {
      if (begin()) {
        LOG.warn("working offline: changes wait on this machine until the server is back");
      }
    }
    return isOn;
  }

  /** Returns false if it was on. */
  synchronized boolean begin() {
    boolean wasOff = !isOn;
    if (wasOff) {
      // A change must not outlast a crash without the names that it builds on.
      requireNonNull(saveNames).run();
      sender.setUnguarded(true);
      overlay.trustOldFacts(true);
      epoch = 0;
      isOn = true;
    }
    return wasOff;
  }

  synchronized boolean isCaughtUp() {
    long now = remote.epoch();
    if (now != 0 && now != epoch) {
      epoch = now;
      backlogEnd = journal.last();
    }
    return now != 0 && (journal.hasSent(backlogEnd) || sender.stall() != null);
  }

  synchronized void endIfCaughtUp() {
    if (isOn && isCaughtUp()) {
      synchronized (journal.lock) {
        endedAt = System.nanoTime();
        isOn = false;
        overlay.trustOldFacts(false);
        sender.setUnguarded(false);
      }
    }
  }

  /** Whether the mount has been offline since that time of {@link System#nanoTime}. */
  boolean hasBeenOnSince(long nanos) {
    return isOn || nanos - endedAt < 0;
  }

  void compact() {
    sender.compact();
  }

  /** Throws ENOSPC if the journal cannot grow so much, even without what is overwritten. */
  void requireRoom(long bytes) {
    if (!journal.hasRoomOffline(bytes)) {
      sender.compact();
      if (!journal.hasRoomOffline(bytes)) {
        throw full();
      }
    }
  }

  static FsException full() {
    return new FsException(
        Errno.ENOSPC, "the cache is full of offline work: reconnect, or raise --cache-size");
  }
}
