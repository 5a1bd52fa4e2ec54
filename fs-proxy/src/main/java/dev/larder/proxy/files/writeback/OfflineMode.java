package dev.larder.proxy.files.writeback;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.proxy.files.inode.Overlay;
import dev.larder.proxy.journal.Journal;
import dev.larder.proxy.journal.Sender;
import dev.larder.proxy.remote.Remote;
import java.util.function.BooleanSupplier;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Says when the mount works without the server: it serves what is cached, and logs changes without
 * delegations. That begins when the server is found unreachable, and ends when it has the changes
 * that were waiting at its return.
 */
public final class OfflineMode {
  private static final Logger LOG = LoggerFactory.getLogger(OfflineMode.class);

  /** For a call under which the link keeps dying and coming back. */
  private static final int ATTEMPTS = 4;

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

  // This object's monitor comes before the journal's lock.
  @GuardedBy("this")
  private long epoch;

  @GuardedBy("this")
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

  /** While there are locks that the server has not granted, {@link #refresh} does not end it. */
  void waitFor(BooleanSupplier hasLocalLocks) {
    this.hasLocalLocks = hasLocalLocks;
  }

  public boolean isAllowed() {
    return saveNames != null;
  }

  /** As of the last {@link #refresh}. It never waits. */
  public LinkState state() {
    return !isOn
        ? LinkState.ONLINE
        : remote.isConnected() ? LinkState.CATCHING_UP : LinkState.OFFLINE;
  }

  /**
   * Makes a call in the link's present state. If the server falls silent under it, the call is made
   * again: it may now complete offline, or over a new link.
   */
  public <T> T attempt(Function<LinkState, T> call) {
    LinkState state = refresh();
    for (int attempts = 1; ; attempts++) {
      try {
        return call.apply(state);
      } catch (FsException e) {
        if (!e.is(Errno.EHOSTDOWN) || !isAllowed() || attempts == ATTEMPTS) {
          throw e;
        }
        LinkState before = state;
        state = refresh();
        if (state == LinkState.OFFLINE && before == LinkState.OFFLINE) {
          throw e;
        }
      }
    }
  }

  /** Begins or ends offline work if that is due. It may wait a moment for a connection. */
  public LinkState refresh() {
    if (isOn && remote.isConnected() && !hasLocalLocks.getAsBoolean()) {
      endIfCaughtUp();
    } else if (!isOn && isAllowed() && remote.isDown()) {
      if (begin()) {
        LOG.warn("working offline: changes wait on this machine until the server is back");
      }
    }
    return state();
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
  public boolean hasBeenOnSince(long nanos) {
    return isOn || nanos - endedAt < 0;
  }
}
