package dev.larder.protocol.pipe;

import static java.nio.charset.StandardCharsets.US_ASCII;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.Threads;
import dev.larder.protocol.wire.Connection;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.net.SocketTimeoutException;
import java.util.Random;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.LinkedBlockingQueue;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;

@Timeout(30)
class PipeTest {
  private final BlockingQueue<Socket> accepted = new LinkedBlockingQueue<>();
  private final Socket nearEnd;
  private final Pipe near;
  private final Pipe far;

  PipeTest() throws IOException {
    try (ServerSocket listener = new ServerSocket(0, 1, InetAddress.getLoopbackAddress())) {
      nearEnd = new Socket(listener.getInetAddress(), listener.getLocalPort());
      near = over(nearEnd);
      far = over(listener.accept());
    }
  }

  @AfterEach
  void close() {
    near.close();
    far.close();
  }

  @Test
  void aLaneThatNoOneReadsHoldsUpNoOther() throws Exception {
    byte[] content = new byte[3 * SendWindow.LARGEST];
    new Random(1).nextBytes(content);
    Socket bulk = near.open();
    Socket farBulk = accepted.take();
    CompletableFuture<Void> written = writeAside(bulk, content);

    near.open().getOutputStream().write(7);
    assertThat(accepted.take().getInputStream().read()).isEqualTo(7);
    assertThat(written).isNotDone();
    assertThat(farBulk.getInputStream().readNBytes(content.length)).isEqualTo(content);
  }

  @Test
  void whatWasWrittenBeforeACloseArrives() throws Exception {
    try (Socket lane = near.open()) {
      lane.getOutputStream().write(new byte[] {1, 2, 3});
    }
    assertThat(accepted.take().getInputStream().readAllBytes()).containsExactly(1, 2, 3);
    assertThat(near.hasLanes()).isFalse();
  }

  @Test
  void aCloseFreesAWriterThatWaitsForRoom() throws Exception {
    Socket lane = near.open();
    CompletableFuture<Void> written = writeAside(lane, new byte[SendWindow.LARGEST]);
    assertThat(accepted.take().getInputStream().read()).isZero();
    lane.close();
    assertThatThrownBy(written::join).hasRootCauseMessage("Socket closed");
  }

  @Test
  void aReadCanTimeOut() throws IOException {
    Socket lane = near.open();
    lane.setSoTimeout(20);
    assertThatThrownBy(lane.getInputStream()::read).isInstanceOf(SocketTimeoutException.class);
  }

  @Test
  void strayBytesEndThePipeAndItsLanes() throws Exception {
    Socket lane = near.open();
    Socket farLane = accepted.take();
    assertThat(near.answersWithin(10_000)).isTrue();
    nearEnd.getOutputStream().write("You have new mail.\n".getBytes(US_ASCII));
    assertThat(farLane.getInputStream().read()).isEqualTo(-1);
    assertThat(lane.getInputStream().read()).isEqualTo(-1);
    assertThat(near.answersWithin(10_000)).isFalse();
  }

  private Pipe over(Socket socket) throws IOException {
    return Pipe.start(
        socket.getInputStream(),
        socket.getOutputStream(),
        () -> Connection.closeQuietly(socket),
        accepted::add);
  }

  private static CompletableFuture<Void> writeAside(Socket lane, byte[] content) {
    return CompletableFuture.runAsync(
        () -> {
          try {
            lane.getOutputStream().write(content);
          } catch (IOException e) {
            throw new UncheckedIOException(e);
          }
        },
        task -> Threads.start("writer", task));
  }
}
