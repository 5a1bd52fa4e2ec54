package dev.larder.it.injvm;

import static dev.larder.protocol.sys.Posix.O_RDONLY;
import static dev.larder.protocol.sys.Posix.O_RDWR;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Errno;
import dev.larder.proxy.Writing;
import dev.larder.proxy.remote.Signals;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.FutureTask;
import org.junit.jupiter.api.Test;

/** After a lost link, the server has the locks that programs believe they hold, and no others. */
class LockAgreementTest extends TwoMounts {
  @Test
  void anUnansweredUpgradeIsUndone() {
    a.write("f", "text");
    try (OpenFile rival = b.open("f", O_RDONLY);
        OpenFile holder = a.open("f", O_RDWR)) {
      holder.lockShared();
      abandon(holder::lockWithoutWaiting);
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
      abandon(holder::lockShared);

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
      abandon(holder::lockShared);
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

  /** Makes a call that the server carries out, and whose program a signal ends before the reply. */
  private void abandon(Runnable call) {
    a.network.deafen();
    Signals.CURRENT.set(
        new Signals() {
          @Override
          public boolean any() {
            return a.network.hasDroppedFromServer();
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
