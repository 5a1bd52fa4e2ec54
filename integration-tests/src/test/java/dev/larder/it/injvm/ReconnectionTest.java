package dev.larder.it.injvm;

import static dev.larder.protocol.sys.Posix.O_RDONLY;
import static dev.larder.protocol.sys.Posix.O_RDWR;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.Errno;
import dev.larder.proxy.Writing;
import dev.larder.proxy.remote.Signals;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;
import org.junit.jupiter.params.provider.ValueSource;

/** What outlasts a lost connection or a restart of the server. */
class ReconnectionTest extends TwoMounts {
  enum Break {
    CUT,
    RESTART
  }

  private void recoverFrom(Break kind, JvmMount mount) {
    switch (kind) {
      case CUT -> cutAndReconnect(mount);
      case RESTART -> restartServer();
    }
  }

  @ParameterizedTest
  @EnumSource
  void aLockIsKeptWithTheWritesUnderIt(Break kind) {
    a.write("f", "old");
    try (OpenFile holder = a.open("f", O_RDWR);
        OpenFile rival = b.open("f", O_RDONLY)) {
      holder.lock();
      holder.write("new");

      recoverFrom(kind, a);

      assertFails(Errno.EAGAIN, rival::lockWithoutWaiting);
      holder.unlock();
      rival.lockWithoutWaiting();
      assertThat(rival.read()).isEqualTo("new");
    }
  }

  @ParameterizedTest
  @EnumSource
  void anOpenFileGoesOnFetchingItsOwnVersion(Break kind) {
    byte[] content = randomBytes(1, 2 * MIB);
    a.write("f", content);
    JvmMount uncached = mountWithCache(0);
    try (OpenFile reader = uncached.open("f", O_RDONLY)) {
      a.write("f", "replaced");

      recoverFrom(kind, uncached);

      long before = uncached.bytesReceived();
      assertThat(reader.readBytes()).isEqualTo(content);
      assertThat(uncached.bytesReceived() - before).isGreaterThan(MIB);
    }
  }

  @ParameterizedTest
  @EnumSource
  void changesAfterwardsStillReachTheMount(Break kind) {
    b.write("f", "old");
    assertThat(a.read("f")).isEqualTo("old");

    recoverFrom(kind, a);
    b.write("f", "new");

    assertThat(a.read("f")).isEqualTo("new");
  }

  @Test
  void aNoticeThatWasLostWithTheLinkStillTakesEffect() throws Exception {
    b.write("f", "old");
    assertThat(a.read("f")).isEqualTo("old");
    a.network.silence();
    Future<?> write = inBackground(() -> b.write("f", "new"));
    await("a notice to the silent mount", a.network::hasDroppedFromServer);

    // The clock stands still, so only the reconnection can end the writer's wait.
    a.network.restore();
    write.get();

    assertThat(a.read("f")).isEqualTo("new");
  }

  @Test
  void aNewServerKeepsAnAbsentMountsLockForOneTerm() throws Exception {
    a.write("f", "text");
    OpenFile holder = a.open("f", O_RDWR);
    holder.lock();
    try (OpenFile rival = b.open("f", O_RDONLY)) {
      a.network.refuse();
      restartServer();

      assertWaitsForOneTerm(inBackground(rival::lock));
    }

    a.network.restore();
    await("a new link", () -> a.link() != 0);
    assertFails(Errno.EIO, () -> holder.write("late"));
    assertFails(Errno.EIO, holder::close);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aLockThatIsGivenUpWhileItIsReclaimedEndsOnTheServer(boolean afterAFailedRequest) {
    a.write("f", "text");
    try (OpenFile holder = a.open("f", O_RDWR)) {
      holder.lock();
      a.network.refuse();
      stopServer();
      clock.advance(MountParts.TIMEOUT.toMillis() + 1);
      assertFails(
          Errno.EHOSTDOWN, afterAFailedRequest ? holder::lockWithoutWaiting : () -> a.mkdir("d"));
      startServer();
      FutureTask<Void> unlock = new FutureTask<>(holder::unlock, null);
      a.network.beforeEachReply(
          () -> {
            synchronized (unlock) {
              if (locksOnServer() == 1) {
                unlock.run();
              }
            }
          });
      a.network.restore();
      await("a new link", () -> a.link() != 0);
      assertThat(unlock).isDone();
      assertThatThrownBy(unlock::get).hasMessageContaining("does not answer");

      a.giveBackIdleLocks();
      assertThat(locksOnServer()).isZero();
    }
  }

  @Test
  void aKilledProgramsLockEndsOnlyAfterItsWritesHaveArrived() {
    JvmMount writer = mount(64 * MIB, Writing.BACK);
    writer.write("f", "old");
    OpenFile holder = writer.open("f", O_RDWR);
    holder.lock();
    writer.syncDirectory("");
    writer.network.deafen();
    writer.write("first", "Its batch is never answered, so the next one waits.");
    await("the first batch", () -> isExported("first"));
    holder.write("new");
    Signals.CURRENT.set(new Killed());
    try {
      holder.close();
    } finally {
      Signals.CURRENT.remove();
    }
    assertThat(locksOnServer()).isOne();

    writer.network.restore();
    await("the lock's end", () -> locksOnServer() == 0);
    assertThat(exported("f")).isEqualTo("new");
  }

  private static final class Killed implements Signals {
    @Override
    public boolean any() {
      return true;
    }

    @Override
    public boolean fatal() {
      return true;
    }
  }

  @Test
  void aCallFailsOnceTheServerHasBeenUnreachableForTheTimeout() {
    a.network.refuse();
    pass(MountParts.TIMEOUT.toMillis() + 1);

    assertFails(Errno.EHOSTDOWN, () -> a.mkdir("d"));

    a.network.restore();
    await("a new link", () -> a.link() != 0);
    a.mkdir("d");
    assertThat(b.list("")).containsExactly("d");
  }
}
