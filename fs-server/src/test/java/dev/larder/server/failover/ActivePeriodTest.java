package dev.larder.server.failover;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.Held;
import dev.larder.protocol.LockType;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.Threads;
import dev.larder.protocol.fence.Fences;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicLong;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class ActivePeriodTest {
  private static final long TRUST = 2000;

  private final AtomicLong now = new AtomicLong(50_000);
  private final ActivePeriod period = new ActivePeriod(now::get, TRUST);

  @Test
  void trustCountsFromTheStartOfAGoodCheck() {
    assertThat(period.allows(0)).isFalse();
    checkTaking(500);
    now.addAndGet(TRUST - 501);
    assertThat(period.allows(0)).isTrue();
    now.addAndGet(1);
    assertThat(period.allows(0)).isFalse();
    checkTaking(TRUST);
    assertThat(period.allows(0)).isFalse();
  }

  @Test
  void aCheckThatBeganBeforeADoubtDoesNotEndIt() {
    checkTaking(0);
    period.check(
        () -> {
          period.doubt();
          return Optional.empty();
        });
    assertThat(period.allows(0)).isFalse();
    checkTaking(0);
    assertThat(period.allows(0)).isTrue();
  }

  @Test
  void itsClockStandsStillDuringADoubt() {
    checkTaking(0);
    long start = period.millis();
    now.addAndGet(60_000);
    assertThat(period.millis()).isEqualTo(start + TRUST);
    checkTaking(100);
    now.addAndGet(7);
    assertThat(period.millis()).isEqualTo(start + TRUST + 7);
  }

  @Test
  void aLostLockIsLostForGood() {
    period.check(() -> Optional.of("taken"));
    checkTaking(0);
    assertThat(period.allows(Long.MAX_VALUE)).isFalse();
    assertThat(period.awaitNextCheck()).isFalse();
  }

  @Test
  void threadsThatWereStartedBehindItChangeNothingOnceItHasEnded(@TempDir Path directory)
      throws IOException {
    Path path = Files.writeString(directory.resolve("file"), "old");
    Name name = Name.of("file");
    Name other = Name.of("other");
    period.end();
    try (Fd parent = Fd.open(directory, Posix.O_PATH);
        Fd file = Fd.open(path, Posix.O_RDWR);
        Held fenced = Fences.enter(period)) {
      Stat before = file.stat();
      List<Runnable> changes =
          List.of(
              () -> file.write(0, new byte[1]),
              () -> file.truncate(0),
              () -> file.punch(0, 1),
              () -> file.reopen(Posix.O_WRONLY | Posix.O_TRUNC),
              () -> file.tryFlock(LockType.WRITE),
              () -> file.lock(RangeLock.wholeFile(LockType.WRITE), false),
              () -> At.open(parent, other, Posix.O_CREAT, 0600),
              () -> At.mkdir(parent, other, 0700),
              () -> At.mknod(parent, other, Mode.FILE, 0),
              () -> At.symlink(parent, other, new byte[] {'x'}),
              () -> At.link(file, parent, other),
              () -> At.rename(parent, name, parent, other, 0),
              () -> At.remove(parent, name, false),
              () -> Inodes.chmod(file, 0),
              () -> Inodes.chown(file, 1, 1),
              () -> Inodes.setTimes(file, 1, 1),
              () -> Inodes.setXattr(file, "user.a".getBytes(UTF_8), new byte[1], 0),
              () -> Inodes.removeXattr(file, "user.a".getBytes(UTF_8)),
              () -> Disk.replace(path, new byte[1], false),
              () -> Disk.createDirectories(directory.resolve("other")),
              () -> Disk.delete(path));
      for (Runnable change : changes) {
        CompletableFuture<Void> done =
            CompletableFuture.runAsync(change, task -> Threads.start("test", task));
        assertThatThrownBy(done::join).hasMessageContaining("no longer the active one");
      }
      assertThat(file.stat()).isEqualTo(before);
    }
    assertThat(Disk.list(directory)).containsExactly("file");
  }

  private void checkTaking(long millis) {
    period.check(
        () -> {
          now.addAndGet(millis);
          return Optional.empty();
        });
  }
}
