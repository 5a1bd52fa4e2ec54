package dev.larder.it.injvm;

import static dev.larder.protocol.sys.Posix.O_RDONLY;
import static dev.larder.protocol.sys.Posix.O_RDWR;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Errno;
import dev.larder.proxy.Writing;
import dev.larder.proxy.remote.Signals;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.FutureTask;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** After a lost link, the server has the locks that programs believe they hold, and no others. */
class LockAgreementTest extends TwoMounts {
  @Test
  void anUnansweredUpgradeIsUndone() {
    a.write("f", "text");
    try (OpenFile rival = b.open("f", O_RDONLY);
        OpenFile holder = a.open("f", O_RDWR)) {
      holder.lockShared();
      abandon(holder::lockWithoutWaiting, "WRITE");
      assertFails(Errno.EAGAIN, rival::lockShared);

      reconnect(a);

      rival.lockShared();
    }
  }

  @Test
  void anUnansweredDowngradeIsUndone() {
    a.write("f", "text");
    try (OpenFile rival = b.open("f", O_RDONLY);
        OpenFile holder = a.open("f", O_RDWR)) {
      holder.lock();
      abandon(holder::lockShared, "READ");

      reconnect(a);

      assertFails(Errno.EAGAIN, rival::lockShared);
    }
  }

  @Test
  void aLockIsLostIfAnUnansweredDowngradeHasLetAnotherIn() {
    a.write("f", "text");
    try (OpenFile rival = b.open("f", O_RDONLY)) {
      OpenFile holder = a.open("f", O_RDWR);
      holder.lock();
      abandon(holder::lockShared, "READ");
      rival.lockShared();

      reconnect(a);

      assertFails(Errno.EIO, () -> holder.write("late"));
      assertFails(Errno.EIO, holder::close);
    }
  }

  @Test
  void aLockThatIsGivenUpWhileTheMountCatchesUpEndsOnTheServer() {
    JvmMount writer = mount(64 * MIB, Writing.OFFLINE);
    writer.write("f", "text");
    try (OpenFile holder = writer.open("f", O_RDWR)) {
      holder.lock();
      writer.syncDirectory("");
      goOffline(writer);
      holder.lock();
      reconnect(writer);

      holder.unlock();

      await("the end of offline work", () -> !writer.followServer());
      writer.giveBackIdleLocks();
      assertThat(locksOnServer()).isZero();
    }
  }

  @Test
  void anUnlockDuringAResumptionStaysBehindItsWrites() {
    JvmMount writer = mount(64 * MIB, Writing.OFFLINE);
    writer.write("f", "old");
    writer.write("other", "");
    try (OpenFile holder = writer.open("f", O_RDWR);
        OpenFile keeper = writer.open("other", O_RDWR)) {
      holder.lock();
      keeper.lock();
      keeper.unlock();
      writer.syncDirectory("");
      assertThat(locksOnServer()).isEqualTo(2);
      goOffline(writer);
      FutureTask<Void> finish =
          new FutureTask<>(
              () -> {
                holder.write("new");
                holder.unlock();
              },
              null);
      Set<String> whenUnlocked = ConcurrentHashMap.newKeySet();
      writer.network.beforeEachReply(
          () -> {
            long locks = locksOnServer();
            if (locks == 1) {
              finish.run();
            } else if (locks == 0) {
              whenUnlocked.add(exported("f"));
            }
          });

      reconnect(writer);
      await("the end of offline work", () -> !writer.followServer());
      writer.giveBackIdleLocks();

      assertThat(whenUnlocked).containsExactly("new");
    }
  }

  enum Passing {
    UNLOCK,
    DOWNGRADE,
    KEPT
  }

  @ParameterizedTest
  @EnumSource
  void aLockThatPassedToAnotherProgramOfflineIsKept(Passing passing) {
    JvmMount writer = mount(64 * MIB, Writing.OFFLINE);
    List<OpenFile> earlier = new ArrayList<>();
    List<OpenFile> later = new ArrayList<>();
    // Many files, since the owners are gone through in no particular order.
    for (int i = 0; i < 10; i++) {
      writer.write("f" + i, "old");
      for (List<OpenFile> files : i % 2 == 0 ? List.of(earlier, later) : List.of(later, earlier)) {
        files.add(writer.open("f" + i, O_RDWR));
      }
    }
    earlier.forEach(passing == Passing.UNLOCK ? OpenFile::lockShared : OpenFile::lock);
    if (passing == Passing.UNLOCK) {
      later.forEach(OpenFile::lockShared);
    } else if (passing == Passing.KEPT) {
      earlier.forEach(OpenFile::unlock);
    }
    writer.syncDirectory("");
    goOffline(writer);
    if (passing == Passing.UNLOCK) {
      earlier.forEach(OpenFile::unlock);
    } else if (passing == Passing.DOWNGRADE) {
      earlier.forEach(OpenFile::lockShared);
    }
    later.forEach(passing == Passing.DOWNGRADE ? OpenFile::lockShared : OpenFile::lock);
    writer.write("unsent", "");

    reconnect(writer);
    await("the end of offline work", () -> !writer.followServer());

    later.forEach(file -> file.write("new"));
    later.forEach(OpenFile::close);
    earlier.forEach(OpenFile::close);
    writer.syncDirectory("");
    assertThat(exported("f0")).isEqualTo("new");
  }

  /** Makes a call that the server carries out, and whose program a signal ends before the reply. */
  private void abandon(Runnable call, String type) {
    a.network.deafen();
    Signals.CURRENT.set(
        new Signals() {
          @Override
          public boolean any() {
            return isLockedOnServer(type);
          }

          @Override
          public boolean fatal() {
            return true;
          }
        });
    try {
      assertFails(Errno.EINTR, call::run);
    } finally {
      Signals.CURRENT.remove();
    }
  }

  /** Asks the kernel, since a try for the lock could get in the server's way. */
  private boolean isLockedOnServer(String type) {
    try {
      Object inode = Files.getAttribute(export.resolve("f"), "unix:ino");
      String line =
          ".* FLOCK +ADVISORY +%s +%d +\\S+:%s .*"
              .formatted(type, ProcessHandle.current().pid(), inode);
      return Files.readAllLines(Path.of("/proc/locks")).stream().anyMatch(it -> it.matches(line));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private static void goOffline(JvmMount mount) {
    mount.network.refuse();
    await("offline work", mount::followServer);
  }

  private static void reconnect(JvmMount mount) {
    await("the link's end", () -> mount.link() == 0);
    mount.network.restore();
    await("a new link", () -> mount.link() != 0);
  }
}
