package dev.larder.server;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.protocol.Errno;
import dev.larder.protocol.Key;
import dev.larder.protocol.Limits;
import dev.larder.protocol.LockType;
import dev.larder.protocol.Name;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Connection;
import dev.larder.protocol.wire.Message;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Tls;
import dev.larder.protocol.wire.Traffic;
import dev.larder.server.support.Closer;
import dev.larder.server.support.ServerLimits;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** A whole server in this process, with a clock that can jump and can fail. */
class ServerTest {
  private final AtomicLong jumped = new AtomicLong();
  private final Set<String> failOnceIn = ConcurrentHashMap.newKeySet();
  private final Key key = Key.generate();
  private final Closer opened = new Closer();
  private Server server;

  @BeforeEach
  void start(@TempDir Path scratch) throws IOException {
    Path export = Files.createDirectory(scratch.resolve("export"));
    Files.createFile(export.resolve("f"));
    InetSocketAddress loopback = new InetSocketAddress(InetAddress.getLoopbackAddress(), 0);
    Clock clock =
        () -> {
          // A reply is still being sent when its reader goes on, and the sending reads the clock.
          if (StackWalker.getInstance()
                  .walk(all -> all.noneMatch(it -> it.getClassName().endsWith(".SocketPeer")))
              && failOnceIn.remove(Thread.currentThread().getName())) {
            throw new StackOverflowError();
          }
          return Clock.SYSTEM.millis() + jumped.get();
        };
    server =
        opened.add(
            Server.start(
                new ServerConfig(export, scratch.resolve("state"), loopback, key, false), clock));
  }

  @AfterEach
  void stop() {
    opened.close();
  }

  @Test
  void aJumpOfTheClockFreesASilentMountsLock() throws IOException {
    assertThat(call(connect(1), lock()))
        .isInstanceOfSatisfying(
            Reply.Locked.class, locked -> assertThat(locked.granted()).isTrue());
    assertThat(server.stats().locks()).isOne();
    jumpPastTheLease();
    assertThat(server.stats().locks()).isZero();
  }

  @Test
  void anErrorInARequestIsAnsweredAndTheNextIsServed() throws IOException {
    Connection connection = connect(1);
    Request.Lock lock = lock();

    failOnceIn.add("larder-request");
    assertThat(call(connection, lock))
        .isInstanceOfSatisfying(
            Reply.Failure.class, failure -> assertThat(failure.errno()).isEqualTo(Errno.EIO));
    assertThat(call(connection, lock)).isInstanceOf(Reply.Locked.class);
  }

  @Test
  void anErrorInAPeriodicTaskEndsOnlyThatRound() throws IOException {
    connect(1);
    failOnceIn.add("larder-deadlines");
    await().until(failOnceIn::isEmpty);
    jumpPastTheLease();
  }

  private void jumpPastTheLease() {
    assertThat(server.stats().sessions()).isOne();
    jumped.addAndGet(ServerLimits.LEASE_MILLIS + 1);
    // Half a term, so that real time cannot do it.
    await()
        .atMost(Duration.ofMillis(ServerLimits.LEASE_MILLIS / 2))
        .until(() -> server.stats().sessions() + server.stats().locks() == 0);
  }

  private static Request.Lock lock() {
    return new Request.Lock(
        new Ref(0, RemotePath.ROOT.child(Name.of("f"))),
        1,
        true,
        RangeLock.wholeFile(LockType.WRITE),
        Request.LockAction.TRY);
  }

  private Connection connect(long session) throws IOException {
    Socket socket = new Socket(server.address().getAddress(), server.address().getPort());
    Connection connection = opened.add(Tls.forMount(key).secure(socket, new Traffic()));
    connection.setTimeout(5000);
    Request.Hello hello =
        new Request.Hello(
            Request.PROTOCOL_VERSION, key.secret(), session, 1, Request.Lane.CONTROL, 0);
    assertThat(call(connection, hello)).isInstanceOf(Reply.Welcome.class);
    return connection;
  }

  private static Message call(Connection connection, Message request) throws IOException {
    connection.send(1, request);
    return connection.receive(Limits.FRAME_BYTES).message();
  }
}
