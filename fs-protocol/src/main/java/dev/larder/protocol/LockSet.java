package dev.larder.protocol;

import java.util.ArrayList;
import java.util.List;

/** The bytes that one owner has locked in one file. Not thread-safe. */
public final class LockSet {
  private final Ranges shared = new Ranges();
  private final Ranges exclusive = new Ranges();

  public void apply(RangeLock lock) {
    shared.remove(lock.start(), lock.end());
    exclusive.remove(lock.start(), lock.end());
    if (lock.type() != LockType.UNLOCK) {
      (lock.type() == LockType.READ ? shared : exclusive).add(lock.start(), lock.end());
    }
  }

  public int size() {
    return shared.rangeCount() + exclusive.rangeCount();
  }

  public List<RangeLock> locks() {
    List<RangeLock> locks = new ArrayList<>();
    shared.list().forEach(r -> locks.add(new RangeLock(LockType.READ, r.start(), r.end())));
    exclusive.list().forEach(r -> locks.add(new RangeLock(LockType.WRITE, r.start(), r.end())));
    return locks;
  }
}
