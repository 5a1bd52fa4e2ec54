package dev.larder.proxy.files.lock;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Threads;
import dev.larder.protocol.Version;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.remote.Signals;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.BooleanSupplier;
import java.util.stream.LongStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

class LockWaitsTest {
  private static final RangeLock ALL = RangeLock.wholeFile(LockType.WRITE);

  private final Inode file =
      InodeTable.standIn(new Ref(7, RemotePath.ROOT), Version.NONE, 0, false);
  private final HeldLocks held = new HeldLocks();
  private final Deque<Runnable> work = new ArrayDeque<>();
  private final LockWaits waits = new LockWaits(held, work::add);
  private final List<Long> asked = new ArrayList<>();
  private boolean signalled;

  @AfterEach
  void unbind() {
    Signals.CURRENT.remove();
  }

  @Test
  void waitersBehindALockOfThisMountAskNothingAndAreServedInTurn() {
    List<CompletableFuture<Void>> results =
        LongStream.rangeClosed(1, 3).mapToObj(id -> take(id, ALL, () -> true)).toList();
    assertThat(asked).containsExactly(1L);
    assertThat(work).isEmpty();

    unlock(1);

    assertThat(asked).containsExactly(1L, 2L);
    assertThat(results.stream().map(CompletableFuture::isDone)).containsExactly(true, true, false);
  }

  @Test
  void aWaiterThatTheServerKeepsRefusingDoesNotHoldUpAnotherRange() {
    CompletableFuture<Void> wide = take(1, ALL, () -> asked.contains(2L));

    assertThat(take(2, new RangeLock(LockType.WRITE, 5, 6), () -> true)).isCompleted();
    assertThat(wide).isNotDone();
  }

  @Test
  void aSignalEndsAWaitThatThenNeverTakesTheLock() {
    Threads.letRun(take(1, ALL, () -> true));
    Signals.CURRENT.set(
        new Signals() {
          @Override
          public boolean any() {
            return signalled;
          }

          @Override
          public boolean fatal() {
            return false;
          }
        });
    CompletableFuture<Void> result = take(2, ALL, () -> true);
    signalled = true;

    waits.endInterrupted();
    unlock(1);

    assertThatThrownBy(result::join).hasMessageContaining("interrupted");
    assertThat(asked).containsExactly(1L);
  }

  @Test
  void anErrorInOneAttemptFailsThatWaitAlone() {
    Threads.letRun(take(1, ALL, () -> true));
    CompletableFuture<Void> broken =
        take(
            2,
            ALL,
            () -> {
              throw new StackOverflowError();
            });
    CompletableFuture<Void> next = take(3, ALL, () -> true);

    unlock(1);

    assertThat(broken).isCompletedExceptionally();
    assertThat(next).isCompleted();
  }

  private CompletableFuture<Void> take(long id, RangeLock lock, BooleanSupplier serverGrants) {
    LockOwner owner = new LockOwner(file, id, false);
    return waits.take(
        owner,
        lock,
        () -> {
          asked.add(id);
          return serverGrants.getAsBoolean() && held.granted(owner, lock, id, 0, () -> true);
        });
  }

  private void unlock(long id) {
    held.released(new LockOwner(file, id, false), RangeLock.wholeFile(LockType.UNLOCK));
    waits.wake(file);
    while (!work.isEmpty()) {
      work.remove().run();
    }
  }
}
