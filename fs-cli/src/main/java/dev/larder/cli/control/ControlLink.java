package dev.larder.cli.control;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Json;
import dev.larder.protocol.Threads;
import dev.larder.protocol.wire.Sealed;
import java.io.Closeable;
import java.io.EOFException;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.net.Socket;
import java.nio.ByteBuffer;
import java.nio.channels.ByteChannel;
import java.nio.channels.SocketChannel;

/**
 * One connection on the control socket: a request, any progress or content, then a result or a
 * refusal. Each frame is a tag byte, a length, and that many bytes of JSON or content.
 */
final class ControlLink implements Closeable {
  static final byte REQUEST = 'q';
  static final byte PROGRESS = 'p';
  static final byte CONTENT = 'c';
  static final byte RESULT = 'r';
  static final byte REFUSAL = 'x';

  private static final int HEADER = 1 + Integer.BYTES;
  private static final int PASSED_BYTES = 64 << 10;
  private static final int CONTENT_BYTES = 256 << 10;
  private static final int LONGEST_FRAME = 64 << 20;

  /** The operation is a name, so that a mount can refuse one from a newer command in words. */
  record Request(String operation, byte[] argument) {}

  record Refusal(ExitCode code, String line) {}

  record Frame(byte tag, byte[] body) {
    <T> T as(Class<T> type) {
      return Json.read(new String(body, UTF_8), type);
    }
  }

  private final SocketChannel channel;

  ControlLink(SocketChannel channel) {
    this.channel = channel;
  }

  void send(byte tag, Object value) throws IOException {
    sendBytes(tag, Json.write(value).getBytes(UTF_8));
  }

  synchronized void sendBytes(byte tag, byte[] body) throws IOException {
    ByteBuffer frame = ByteBuffer.allocate(HEADER + body.length);
    frame.put(tag).putInt(body.length).put(body).flip();
    while (frame.hasRemaining()) {
      channel.write(frame);
    }
  }

  void sendContent(InputStream content) throws IOException {
    for (byte[] part = content.readNBytes(CONTENT_BYTES);
        part.length > 0;
        part = content.readNBytes(CONTENT_BYTES)) {
      sendBytes(CONTENT, part);
    }
  }

  /** For what JSON cannot carry exactly, such as names. */
  static <T> T unseal(Class<T> type, byte[] sealed) {
    return Sealed.next(type, ByteBuffer.wrap(sealed)).orElseThrow(ControlLink::otherVersion);
  }

  static Failure otherVersion() {
    return new Failure(ExitCode.FAILED, "the mount runs another version of Larder; remount it");
  }

  Frame receive() throws IOException {
    ByteBuffer header = read(HEADER);
    int length = header.getInt(1);
    if (length < 0 || length > LONGEST_FRAME) {
      throw new IOException("a frame of " + length + " bytes");
    }
    return new Frame(header.get(0), read(length).array());
  }

  /** For when the frames have ended, and plain bytes follow. */
  ByteChannel channel() {
    return channel;
  }

  /** Passes plain bytes both ways until either side ends, and closes {@code other}. */
  void passBytes(Socket other) throws IOException {
    try (other) {
      OutputStream out = other.getOutputStream();
      Threads.start("control-lane", () -> passOn(out, other));
      InputStream in = other.getInputStream();
      byte[] buffer = new byte[PASSED_BYTES];
      for (int count = in.read(buffer); count >= 0; count = in.read(buffer)) {
        for (ByteBuffer rest = ByteBuffer.wrap(buffer, 0, count); rest.hasRemaining(); ) {
          channel.write(rest);
        }
      }
    }
  }

  private void passOn(OutputStream out, Socket other) {
    ByteBuffer buffer = ByteBuffer.allocate(PASSED_BYTES);
    try {
      while (fill(buffer.clear())) {
        out.write(buffer.array(), 0, buffer.position());
      }
      other.close();
    } catch (IOException otherHasEnded) {
      // What it sent before that is still to be passed back, so it stays open.
    }
  }

  private boolean fill(ByteBuffer buffer) {
    try {
      return channel.read(buffer) >= 0;
    } catch (IOException reset) {
      return false;
    }
  }

  /** Returns when the other side, which has no more to say, has closed or ended. */
  void awaitClose() {
    try {
      channel.read(ByteBuffer.allocate(1));
    } catch (IOException reset) {
      // That is an end too.
    }
  }

  @Override
  public void close() throws IOException {
    channel.close();
  }

  private ByteBuffer read(int length) throws IOException {
    ByteBuffer bytes = ByteBuffer.allocate(length);
    while (bytes.hasRemaining()) {
      if (channel.read(bytes) < 0) {
        throw new EOFException("the connection closed");
      }
    }
    return bytes;
  }
}
