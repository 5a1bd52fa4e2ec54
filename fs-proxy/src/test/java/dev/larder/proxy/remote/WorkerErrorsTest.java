package dev.larder.proxy.remote;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Endpoint;
import dev.larder.protocol.Facts;
import dev.larder.protocol.Key;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Threads;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Connection;
import dev.larder.protocol.wire.Notice;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Tls;
import dev.larder.protocol.wire.Traffic;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.atomic.LongAdder;
import org.junit.jupiter.api.Test;

class WorkerErrorsTest {
  private static final Duration PATIENCE = Duration.ofSeconds(20);
  private static final Key KEY = Key.generate();
  private static final Reply.Welcome WELCOME =
      new Reply.Welcome(1, 1, 60_000, 0, 0, false, Reply.Standing.NEW);

  private static final class FailingEvents implements Events {
    @Override
    public void learn(Facts facts, long sequence, List<Long> forgotten, boolean isNotice) {}

    @Override
    public void settle() {}

    @Override
    public void recall(long directory, long sequence) {
      throw new OutOfMemoryError("planted");
    }

    @Override
    public void resume(Link link) {}
  }

  @Test
  void theConnectorReportsAnErrorAndTriesAgain() {
    CountDownLatch tries = new CountDownLatch(2);
    Transport broken =
        server -> {
          tries.countDown();
          throw new UnsatisfiedLinkError("planted");
        };
    List<Endpoint> servers = List.of(new Endpoint("127.0.0.1", 1));
    try (Connector connector =
        new Connector(servers, new Dialer(KEY, broken), PATIENCE, 1, 0, export -> {})) {
      connector.start(new FailingEvents());
      assertThat(CompletableFuture.runAsync(connector::awaitFirstLink))
          .failsWithin(PATIENCE)
          .withThrowableThat()
          .withMessageContaining("planted");
      assertThat(Threads.await(tries, PATIENCE.toMillis())).isTrue();
    }
  }

  @Test
  void aNoticeThatCannotBeAppliedEndsTheLink() throws IOException {
    try (ServerSocket listener = new ServerSocket(0, 1, InetAddress.getByName("127.0.0.1"))) {
      CompletableFuture<Connection> server = CompletableFuture.supplyAsync(() -> greet(listener));
      Endpoint endpoint = new Endpoint("127.0.0.1", listener.getLocalPort());
      Dialer.Greeted greeted = new Dialer(KEY).dial(endpoint, 1, 1, Request.Lane.CONTROL, 0);
      Link link =
          new Link(
              1,
              ServerBuild.unnamed(Request.PROTOCOL_VERSION),
              WELCOME,
              0,
              new FailingEvents(),
              Threads.pool("worker"),
              new LongAdder(),
              new Pacer(() -> BandwidthLimit.NONE, Clock.SYSTEM),
              Clock.SYSTEM);
      link.open(Request.Lane.CONTROL, greeted::connection);
      try (Connection connection = server.join()) {
        connection.send(1, new Notice.Recall(1, 1));
        assertThat(link.whenClosed()).succeedsWithin(PATIENCE).asString().contains("notice");
      }
    }
  }

  private static Connection greet(ServerSocket listener) {
    try {
      Connection connection = Tls.forServer(KEY).secure(listener.accept(), new Traffic());
      connection.send(connection.receive(Limits.GREETING_BYTES).id(), WELCOME);
      return connection;
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
