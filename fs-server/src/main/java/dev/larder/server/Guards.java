package dev.larder.server;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Held;
import dev.larder.protocol.LockType;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.locks.ReentrantReadWriteLock;
import org.jspecify.annotations.Nullable;

/**
 * One read-write lock for each file or directory, across servers on shared storage. Whoever takes
 * one first completes any change that was left half done under it. Take directories before files.
 * Guards are not reentrant.
 */
final class Guards {
  private static final class Guard {
    final ReentrantReadWriteLock lock = new ReentrantReadWriteLock();
    int users;
    volatile @Nullable Attr shown;
  }

  private final Map<Long, Guard> guards = new HashMap<>();
  private final @Nullable ByteLocks shared;
  private final Recovery recovery;

  Guards(@Nullable ByteLocks shared, Recovery recovery) {
    this.shared = shared;
    this.recovery = recovery;
  }

  Held read(long id) {
    while (true) {
      Held held = acquire(id, LockType.READ);
      try {
        if (!recovery.isNeeded(id)) {
          return held;
        }
      } catch (RuntimeException e) {
        held.close();
        throw e;
      }
      held.close();
      write(id).close();
    }
  }

  Held write(long id) {
    Held held = acquire(id, LockType.WRITE);
    try {
      if (recovery.isNeeded(id)) {
        recovery.complete(id);
      }
      return held;
    } catch (RuntimeException e) {
      held.close();
      throw e;
    }
  }

  /** Takes two guards in a fixed order. They may be one and the same. */
  Held write(long one, long other) {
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
    } catch (RuntimeException e) {
      first.close();
      throw e;
    }
  }

  /** While a writer works on a file, shows its old attributes, so that a listing need not wait. */
  Held show(Attr old) {
    Guard guard;
    synchronized (guards) {
      guard = requireNonNull(guards.get(old.id()));
    }
    guard.shown = old;
    return () -> guard.shown = null;
  }

  @Nullable Attr shown(long id) {
    synchronized (guards) {
      Guard guard = guards.get(id);
      return guard == null ? null : guard.shown;
    }
  }

  @SuppressWarnings("LockNotBeforeTry")
  private Held acquire(long id, LockType type) {
    Guard guard;
    synchronized (guards) {
      guard = guards.computeIfAbsent(id, unused -> new Guard());
      guard.users++;
    }
    java.util.concurrent.locks.Lock lock =
        type == LockType.READ ? guard.lock.readLock() : guard.lock.writeLock();
    lock.lock();
    Held local =
        () -> {
          lock.unlock();
          synchronized (guards) {
            if (--guard.users == 0) {
              guards.remove(id);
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
    } catch (RuntimeException e) {
      local.close();
      throw e;
    }
  }
}
