package dev.larder.server.store;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Supplier;

/** Closes a snapshot's resources once its owner and every read under way are done with them. */
final class Uses implements Held {
  @GuardedBy("this")
  private final List<Held> resources;

  @GuardedBy("this")
  private int count = 1;

  @GuardedBy("this")
  private boolean isClosed;

  @GuardedBy("this")
  private boolean hasAdded;

  Uses(Held... first) {
    resources = new ArrayList<>(List.of(first));
  }

  /** Takes one more resource, unless an earlier call has. */
  void addOnce(Supplier<Held> take) {
    synchronized (this) {
      if (hasAdded) {
        return;
      }
    }
    // Outside the lock, because making room closes other snapshots.
    Held taken = take.get();
    synchronized (this) {
      hasAdded = true;
      resources.add(taken);
    }
  }

  synchronized Held begin() {
    if (count == 0) {
      throw new FsException(Errno.EINVAL, "the version is no longer held");
    }
    count++;
    return this::end;
  }

  private synchronized void end() {
    if (--count == 0) {
      resources.forEach(Held::close);
    }
  }

  @Override
  public synchronized void close() {
    if (!isClosed) {
      isClosed = true;
      end();
    }
  }
}
