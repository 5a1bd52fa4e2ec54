package dev.larder.server.net;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Connection;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Traffic;
import dev.larder.server.support.ServerLimits;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.atomic.AtomicReference;
import org.junit.jupiter.api.Test;

class SocketPeerTest {
  @Test
  void aSendThatHasOnlyJustBegunIsNotStuck() throws IOException {
    AtomicReference<Runnable> atNextReading = new AtomicReference<>(() -> {});
    Clock clock =
        () -> {
          atNextReading.getAndSet(() -> {}).run();
          return 10L * ServerLimits.SEND_MILLIS;
        };
    InetAddress loopback = InetAddress.getLoopbackAddress();
    try (ServerSocket listener = new ServerSocket(0, 1, loopback);
        Socket socket = new Socket(loopback, listener.getLocalPort());
        SocketPeer peer =
            new SocketPeer(Connection.withoutTls(socket, new Traffic()), Runnable::run, clock)) {
      List<Boolean> stuck = new ArrayList<>();
      atNextReading.set(() -> stuck.add(peer.isStuck()));
      peer.send(1, new Reply.Done());
      assertThat(stuck).containsExactly(false);
    }
  }
}
