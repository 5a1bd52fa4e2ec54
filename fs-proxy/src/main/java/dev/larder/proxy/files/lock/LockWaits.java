package dev.larder.proxy.files.lock;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.Threads;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.remote.Signals;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;

/**
 * The calls that wait for a lock. None of them holds a thread. One that a lock of this mount keeps
 * out rests until that lock changes; the others take turns at asking the server, a few at a time.
 * Its monitor comes before that of {@link HeldLocks}.
 */
public final class LockWaits {
  private static final class Wait {
    final LockOwner owner;
    final RangeLock lock;
    final BooleanSupplier attempt;
    final @Nullable Signals signals = Signals.CURRENT.get();
    final CompletableFuture<Void> granted = new CompletableFuture<>();
    Stage stage = Stage.RESTING;

    /** Whether the server has refused it, and has granted nothing on the file since. */
    boolean refused;

    Wait(LockOwner owner, RangeLock lock, BooleanSupplier attempt) {
      this.owner = owner;
      this.lock = lock;
      this.attempt = attempt;
    }

    boolean isInterrupted() {
      return signals != null && signals.any();
    }

    boolean asksTheSameAs(Wait other) {
      return owner.whole() == other.owner.whole() && lock.equals(other.lock);
    }
  }

  private enum Stage {
    RESTING,
    QUEUED,
    ASKING
  }

  /** Each takes a thread here and one in the server. */
  private static final int MOST_ASKERS = 32;

  private final HeldLocks held;
  private final Executor workers;

  /** Each file's waits, in the order of their turns. */
  @GuardedBy("this")
  private final Map<Inode, Set<Wait>> files = new HashMap<>();

  @GuardedBy("this")
  private final Set<Wait> queue = new LinkedHashSet<>();

  @GuardedBy("this")
  private int askers;

  public LockWaits(HeldLocks held, Executor workers) {
    this.held = held;
    this.workers = workers;
  }

  /**
   * Tries until the lock is granted, the attempt throws, or a signal reaches the calling program.
   * The first try, if it can be made at once, is made on this thread.
   *
   * @param attempt asks the server, waits there for a moment, and returns whether it got the lock
   */
  public CompletableFuture<Void> take(LockOwner owner, RangeLock lock, BooleanSupplier attempt) {
    Wait wait = new Wait(owner, lock, attempt);
    boolean now;
    synchronized (this) {
      Set<Wait> waits = files.computeIfAbsent(owner.inode(), unused -> new LinkedHashSet<>());
      now = mayAsk(wait, active(waits));
      wait.stage = now ? Stage.ASKING : Stage.RESTING;
      waits.add(wait);
    }
    if (now) {
      ask(wait);
    } else if (wait.isInterrupted()) {
      endInterrupted();
    }
    return wait.granted;
  }

  synchronized boolean anyOtherFor(LockOwner owner) {
    return files.getOrDefault(owner.inode(), Set.of()).stream()
        .anyMatch(wait -> !wait.owner.equals(owner));
  }

  /** Locks of this mount on the file have ended or changed. */
  public synchronized void wake(Inode inode) {
    Set<Wait> waits = files.getOrDefault(inode, Set.of());
    List<Wait> active = active(waits);
    for (Wait wait : waits) {
      if (wait.stage == Stage.RESTING && mayAsk(wait, active)) {
        wait.stage = Stage.QUEUED;
        active.add(wait);
        queue.add(wait);
      }
    }
    for (int more = Math.min(queue.size(), MOST_ASKERS - askers); more > 0; more--) {
      workers.execute(this::askInTurn);
      askers++;
    }
  }

  /** Ends the waits whose programs have had a signal. Those that are asking end after that. */
  public void endInterrupted() {
    List<Wait> ended = new ArrayList<>();
    synchronized (this) {
      for (Set<Wait> waits : files.values()) {
        waits.stream()
            .filter(wait -> wait.stage != Stage.ASKING && wait.isInterrupted())
            .forEach(ended::add);
      }
      ended.forEach(this::remove);
      ended.stream().map(wait -> wait.owner.inode()).distinct().forEach(this::wake);
    }
    ended.forEach(wait -> wait.granted.completeExceptionally(interruption()));
  }

  private static List<Wait> active(Set<Wait> waits) {
    List<Wait> active = new ArrayList<>();
    waits.stream().filter(wait -> wait.stage != Stage.RESTING).forEach(active::add);
    return active;
  }

  private boolean mayAsk(Wait wait, List<Wait> active) {
    // A conversion must reach the server, where it gives up the lock that others may wait for.
    if (wait.owner.whole() && held.holds(wait.owner)) {
      return true;
    }
    // Of several that want the same, one finds out for all; but readers can all be granted at once.
    boolean redundant =
        (wait.refused || wait.lock.type() == LockType.WRITE)
            && active.stream().anyMatch(wait::asksTheSameAs);
    return !redundant && held.conflict(wait.owner, wait.lock).isEmpty();
  }

  private void askInTurn() {
    for (Wait wait = next(); wait != null; wait = next()) {
      Signals.CURRENT.set(wait.signals);
      try {
        ask(wait);
      } finally {
        Signals.CURRENT.remove();
      }
    }
  }

  private synchronized @Nullable Wait next() {
    if (queue.isEmpty()) {
      askers--;
      return null;
    }
    Wait wait = queue.iterator().next();
    queue.remove(wait);
    wait.stage = Stage.ASKING;
    return wait;
  }

  private void ask(Wait wait) {
    Throwable failure = null;
    boolean granted = false;
    try {
      granted = wait.attempt.getAsBoolean();
    } catch (RuntimeException | Error e) {
      failure = e;
    }
    Inode inode = wait.owner.inode();
    synchronized (this) {
      remove(wait);
      if (granted) {
        files.getOrDefault(inode, Set.of()).forEach(other -> other.refused = false);
      } else if (failure == null && wait.isInterrupted()) {
        failure = interruption();
      } else if (failure == null) {
        wait.stage = Stage.RESTING;
        wait.refused = true;
        files.computeIfAbsent(inode, unused -> new LinkedHashSet<>()).add(wait);
      }
    }
    if (granted) {
      wait.granted.complete(null);
    } else if (failure != null) {
      wait.granted.completeExceptionally(failure);
    }
    Threads.runLogged("waking the waits for a lock", () -> wake(inode));
  }

  @GuardedBy("this")
  private void remove(Wait wait) {
    queue.remove(wait);
    Set<Wait> waits = requireNonNull(files.get(wait.owner.inode()));
    waits.remove(wait);
    if (waits.isEmpty()) {
      files.remove(wait.owner.inode());
    }
  }

  private static FsException interruption() {
    return new FsException(Errno.EINTR, "interrupted by a signal");
  }
}
