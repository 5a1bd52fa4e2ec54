package dev.larder.proxy.files.watch;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.TableLock;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Remote;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.Iterator;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Keeps what is watched under a lease, without which the server reports nothing. Getting one back
 * also brings what has changed meanwhile. Where there is none to be had, it asks again and again.
 */
final class WatchedLeases {
  private static final Logger LOG = LoggerFactory.getLogger(WatchedLeases.class);
  private static final int MOST_AT_ONCE = 32;
  private static final long POLL_MILLIS = 1000;

  /** At most so many of those that have no lease are asked for in each such time. */
  private static final int MOST_POLLED = 20;

  private static final long UNTIL_CONNECTED_MILLIS = 50;

  private final InodeTable table;
  private final TableLock lock;
  private final Metadata metadata;
  private final Remote remote;
  private final Baseline baseline;
  private final Runnable whenAnswered;

  private final Set<Watch> wanted = new LinkedHashSet<>();

  @GuardedBy("lock")
  private final Set<Watch> asked = new HashSet<>();

  @GuardedBy("lock")
  private final Set<Watch> unleased = new LinkedHashSet<>();

  @GuardedBy("lock")
  private long polledAt;

  WatchedLeases(
      InodeTable table,
      Metadata metadata,
      Remote remote,
      Baseline baseline,
      Runnable whenAnswered) {
    this.table = table;
    this.lock = table.lock;
    this.metadata = metadata;
    this.remote = remote;
    this.baseline = baseline;
    this.whenAnswered = whenAnswered;
  }

  /** The caller then has {@link #renew} called. */
  void want(Watch watch) {
    assert Thread.holdsLock(lock);
    wanted.add(watch);
    watch.isRenewing |= watch.inode.isDirectory() && needsOwnLease(watch) && !isLeased(watch.inode);
  }

  /** Starts the requests that are due. Returns after how many milliseconds more may be. */
  long renew() {
    // Until it has sent its offline work, the mount answers from its cache even with a link.
    boolean isConnected = remote.isConnected() && !metadata.isOffline();
    long now = remote.clock().millis();
    List<Watch> due = new ArrayList<>();
    long pause;
    synchronized (lock) {
      if (baseline.watches().isEmpty()) {
        wanted.clear();
        unleased.clear();
        return Wakeup.NEVER;
      } else if (!isConnected) {
        return wanted.isEmpty() ? POLL_MILLIS : UNTIL_CONNECTED_MILLIS;
      }
      if (now - polledAt >= POLL_MILLIS) {
        polledAt = now;
        poll();
      }
      pause = polledAt + POLL_MILLIS - now;
      for (Iterator<Watch> each = wanted.iterator();
          each.hasNext() && asked.size() < MOST_AT_ONCE; ) {
        Watch watch = each.next();
        if (!asked.contains(watch)) {
          each.remove();
          if (needsOwnLease(watch)) {
            asked.add(watch);
            due.add(watch);
          } else {
            endRenewal(watch);
          }
        }
      }
    }
    due.forEach(watch -> remote.workers().execute(() -> ask(watch)));
    return pause;
  }

  // No notice says that a listing has been evicted, or that a new directory has reached the server.
  @GuardedBy("lock")
  private void poll() {
    for (Watch watch : baseline.watches()) {
      if (needsOwnLease(watch) && !isLeased(watch.inode)) {
        unleased.add(watch);
      }
    }
    List<Watch> next = unleased.stream().limit(MOST_POLLED).toList();
    next.forEach(unleased::remove);
    next.forEach(this::want);
  }

  private void endRenewal(Watch watch) {
    watch.isRenewing = false;
    if (watch.inode.isDirectory()) {
      baseline.review(watch);
    }
  }

  private boolean needsOwnLease(Watch watch) {
    Inode inode = watch.inode;
    return !watch.isOver
        && inode.isOnServer()
        && (inode.isDirectory() || !baseline.isInWatchedDirectory(inode.number));
  }

  private boolean isLeased(Inode inode) {
    Known known = metadata.peek(inode.id());
    return known != null
        && known.attr().leased()
        && (inode.isDirectory() ? metadata.isListed(inode.id()) : known.validMillis() > 0);
  }

  private void ask(Watch watch) {
    Inode inode = watch.inode;
    try {
      if (inode.isDirectory()) {
        table.listOnServer(inode);
      }
      metadata.attr(inode.id(), () -> table.ref(inode));
    } catch (FsException e) {
      LOG.debug("no lease for a watch: {}", e.getMessage());
      // A mount's root may come back under its path.
      if (e.is(Errno.ESTALE, Errno.ENOENT) && table.entryOf(inode) != null) {
        synchronized (lock) {
          baseline.gone(watch);
        }
      }
    } finally {
      synchronized (lock) {
        asked.remove(watch);
        if (needsOwnLease(watch) && !isLeased(inode)) {
          // A program may list it before the next poll, and nothing says then which names are gone.
          unleased.add(watch);
        }
        endRenewal(watch);
      }
      whenAnswered.run();
    }
  }
}
