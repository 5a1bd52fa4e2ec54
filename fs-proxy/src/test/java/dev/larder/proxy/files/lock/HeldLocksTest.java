package dev.larder.proxy.files.lock;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import java.time.Duration;
import org.junit.jupiter.api.Test;

class HeldLocksTest {
  private final Inode file =
      InodeTable.standIn(new Ref(7, RemotePath.ROOT), Version.NONE, 0, false);
  private final LockOwner owner = new LockOwner(file, 1, false);
  private final LockOwner other = new LockOwner(file, 2, false);
  private final HeldLocks held = new HeldLocks();

  @Test
  void aRangeBelongsToTheHandleThatTookItLast() {
    grant(owner, LockType.WRITE, 0, 100, 31);
    grant(owner, LockType.WRITE, 40, 60, 32);

    assertThat(held.rangesTakenThrough(owner, 31).list())
        .containsExactly(new Ranges.Range(0, 40), new Ranges.Range(60, 100));

    grant(owner, LockType.READ, 0, 100, 32);

    assertThat(held.takenThrough(file, 31)).isEmpty();
    assertThat(held.takenThrough(file, 32)).containsExactly(owner);
  }

  @Test
  void onlyAnOverlappingLockOfTheSameKindAndAnotherOwnerConflicts() {
    grant(owner, LockType.READ, 10, 20, 31);
    RangeLock write = new RangeLock(LockType.WRITE, 19, 30);

    assertThat(held.conflict(other, write)).isPresent();
    assertThat(held.conflict(owner, write)).isEmpty();
    assertThat(held.conflict(new LockOwner(file, 2, true), write)).isEmpty();
    assertThat(held.conflict(other, new RangeLock(LockType.WRITE, 20, 30))).isEmpty();
    assertThat(held.conflict(other, new RangeLock(LockType.READ, 0, 30))).isEmpty();
  }

  @Test
  void aPauseDoesNotUseUpTheWaitForAClosedFilesLock() throws InterruptedException {
    grant(owner, LockType.WRITE, 0, 10, 31);
    Thread asker =
        new Thread(
            () -> {
              held.closed(file, 31);
              held.awaitClosed(other, RangeLock.wholeFile(LockType.WRITE));
            });
    long start = System.nanoTime();
    asker.start();
    while (asker.isAlive() && asker.getState() != Thread.State.TIMED_WAITING) {
      Thread.sleep(1);
    }
    synchronized (held) {
      Thread.sleep(300);
    }
    asker.join();
    assertThat(Duration.ofNanos(System.nanoTime() - start)).isGreaterThan(Duration.ofMillis(450));
  }

  @Test
  void aGrantOnALostLinkIsNotRecorded() {
    assertThat(held.granted(owner, RangeLock.wholeFile(LockType.WRITE), 31, 0, () -> false))
        .isFalse();
    assertThat(held.any()).isFalse();
  }

  @Test
  void anOwnerIsKeptWhileTheServerMayKnowMore() {
    grant(owner, LockType.WRITE, 0, 10, 31);
    held.setUncertain(owner, true);
    held.released(owner, RangeLock.wholeFile(LockType.UNLOCK));
    assertThat(held.all()).containsOnlyKeys(owner);

    held.setUncertain(owner, false);

    assertThat(held.any()).isFalse();
  }

  private void grant(LockOwner to, LockType type, long start, long end, long handle) {
    assertThat(held.granted(to, new RangeLock(type, start, end), handle, 0, () -> true)).isTrue();
  }
}
