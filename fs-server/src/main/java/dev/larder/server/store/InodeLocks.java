package dev.larder.server.store;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Attr;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.LockType;
import dev.larder.server.export.Item;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.locks.Lock;
import java.util.concurrent.locks.ReentrantReadWriteLock;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One read-write lock for each file or directory, across servers on shared storage. Whoever takes
 * one first completes any change that was left half done under it. Take directories before files.
 * They are not reentrant.
 */
public final class InodeLocks {
  private static final class Entry {
    final ReentrantReadWriteLock lock = new ReentrantReadWriteLock();
    int users;
    volatile @Nullable Attr shown;
  }

  private static final Logger LOG = LoggerFactory.getLogger(InodeLocks.class);

  private static final ThreadLocal<List<Long>> HELD = ThreadLocal.withInitial(ArrayList::new);

  /** Also guards each entry's count of users. */
  private final Object tableLock = new Object();

  @GuardedBy("tableLock")
  private final Map<Long, Entry> entries = new HashMap<>();

  private final @Nullable ClusterLocks shared;
  private final Recovery recovery;

  public InodeLocks(@Nullable ClusterLocks shared, Recovery recovery) {
    this.shared = shared;
    this.recovery = recovery;
  }

  /** Whether this thread has that lock, for assertions. */
  public static boolean isHeld(long id) {
    return HELD.get().contains(id);
  }

  public Held read(long id) {
    while (true) {
      Held held = acquire(id, LockType.READ);
      try {
        if (!recovery.isNeeded(id)) {
          return held;
        }
      } catch (RuntimeException | Error e) {
        held.close();
        throw e;
      }
      held.close();
      write(id).close();
    }
  }

  public Held write(long id) {
    Held held = acquire(id, LockType.WRITE);
    try {
      if (recovery.isNeeded(id)) {
        recovery.complete(id);
      }
      return held;
    } catch (RuntimeException | Error e) {
      held.close();
      throw e;
    }
  }

  /** Takes two locks in a fixed order. They may be one and the same. */
  public Held write(long one, long other) {
    Held first = write(Math.min(one, other));
    if (one == other) {
      return first;
    }
    try {
      Held second = write(Math.max(one, other));
      return () -> {
        second.close();
        first.close();
      };
    } catch (RuntimeException | Error e) {
      first.close();
      throw e;
    }
  }

  /** Locks those of the two that are regular files. */
  public Held writeFiles(@Nullable Item one, @Nullable Item other) {
    if (one == null || !one.isFile()) {
      return other == null || !other.isFile() ? () -> {} : write(other.id());
    }
    return write(one.id(), other == null || !other.isFile() ? one.id() : other.id());
  }

  /** Finishes or undoes what a crash, of this server or of a peer, left half done. */
  public void recoverAll() {
    Set<Long> first = recovery.pending();
    first.forEach(this::recover);
    if (!first.isEmpty()) {
      // Completing a record may have filed it under another id.
      recovery.pending().stream().filter(id -> !first.contains(id)).forEach(this::recover);
    }
  }

  private void recover(long id) {
    try (Held locked = write(id)) {
      recovery.clearRemains(id);
    } catch (FsException e) {
      // That file stays withheld, and the others are served.
      LOG.debug("cannot complete an interrupted change yet: {}", e.getMessage());
    }
  }

  /** While a writer works on a file, shows its old attributes, so that a listing need not wait. */
  public Held show(Attr old) {
    Entry entry;
    synchronized (tableLock) {
      entry = requireNonNull(entries.get(old.id()));
    }
    entry.shown = old;
    return () -> entry.shown = null;
  }

  public @Nullable Attr shown(long id) {
    synchronized (tableLock) {
      Entry entry = entries.get(id);
      return entry == null ? null : entry.shown;
    }
  }

  @SuppressWarnings("LockNotBeforeTry")
  private Held acquire(long id, LockType type) {
    Entry entry;
    synchronized (tableLock) {
      entry = entries.computeIfAbsent(id, unused -> new Entry());
      entry.users++;
    }
    Lock lock = type == LockType.READ ? entry.lock.readLock() : entry.lock.writeLock();
    lock.lock();
    HELD.get().add(id);
    Held local =
        () -> {
          HELD.get().remove(Long.valueOf(id));
          lock.unlock();
          synchronized (tableLock) {
            if (--entry.users == 0) {
              entries.remove(id);
            }
          }
        };
    if (shared == null) {
      return local;
    }
    try {
      Held everywhere = shared.lock(id, type);
      return () -> {
        everywhere.close();
        local.close();
      };
    } catch (RuntimeException | Error e) {
      local.close();
      throw e;
    }
  }
}
