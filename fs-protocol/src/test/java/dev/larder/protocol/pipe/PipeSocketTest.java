package dev.larder.protocol.pipe;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.LinkedBlockingQueue;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;

class PipeSocketTest {
  @Test
  @Timeout(120)
  void aReaderInTheMiddleOfALongFrameReportsEachWindow() throws Exception {
    BlockingQueue<byte[]> outbox = new LinkedBlockingQueue<>();
    int windows = 20;
    try (PipeSocket lane = new PipeSocket(1, outbox::add, () -> {})) {
      CompletableFuture<byte[]> frame =
          CompletableFuture.supplyAsync(() -> read(lane, windows * SendWindow.SMALLEST + 1));
      for (int i = 0; i < windows; i++) {
        lane.onData(new byte[SendWindow.SMALLEST]);
        assertThat(ByteBuffer.wrap(outbox.take()))
            .isEqualTo(ByteBuffer.wrap(Packet.encode(Packet.Kind.READ, 1, SendWindow.SMALLEST)));
      }
      lane.onData(new byte[] {7});
      assertThat(frame.get()).endsWith(7);
    }
  }

  private static byte[] read(PipeSocket lane, int length) {
    byte[] frame = new byte[length];
    try {
      assertThat(lane.getInputStream().readNBytes(frame, 0, length)).isEqualTo(length);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    return frame;
  }
}
