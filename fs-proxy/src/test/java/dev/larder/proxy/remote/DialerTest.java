package dev.larder.proxy.remote;

import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.Endpoint;
import dev.larder.protocol.Key;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Threads;
import dev.larder.protocol.wire.Connection;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Tls;
import dev.larder.protocol.wire.Traffic;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import org.junit.jupiter.api.Test;

class DialerTest {
  @Test
  void aServerThatHangsUpIsNotCalledAWrongPort() throws IOException {
    Key key = Key.generate();
    Tls tls = Tls.forServer(key);
    try (ServerSocket listener = new ServerSocket(0, 1, InetAddress.getByName("127.0.0.1"))) {
      Threads.start("hang-up", () -> hangUpAfterTheGreeting(listener, tls));
      Endpoint server = new Endpoint("127.0.0.1", listener.getLocalPort());
      assertThatThrownBy(() -> new Dialer(key).dial(server, 1, 1, Request.Lane.CONTROL, 0))
          .hasMessage(server + " closed the connection before it answered: see the server's log");
    }
  }

  private static void hangUpAfterTheGreeting(ServerSocket listener, Tls tls) {
    try (Connection connection = tls.secure(listener.accept(), new Traffic())) {
      connection.receive(Limits.GREETING_BYTES);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
