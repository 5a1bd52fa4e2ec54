package dev.larder.protocol.wire;

import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.net.ServerSocket;
import java.net.Socket;
import java.nio.ByteBuffer;
import org.jspecify.annotations.Nullable;

/**
 * A socket to put beneath TLS, which on its own makes a system call for each 16 KiB record that it
 * sends and two for each that it receives. Large buffers exist only where content flows.
 */
public final class BatchingSocket extends Socket {
  /** Accepts connections as batching sockets. */
  public static final class Listener extends ServerSocket {
    public Listener() throws IOException {}

    @Override
    public Socket accept() throws IOException {
      Socket socket = new BatchingSocket();
      implAccept(socket);
      return socket;
    }
  }

  private static final int SMALL = 2048;
  private static final int LARGE = 64 * 1024;
  private static final int BATCH = 128 * 1024;

  private @Nullable Input input;
  private @Nullable Output output;

  @Override
  public synchronized InputStream getInputStream() throws IOException {
    input = input != null ? input : new Input(super.getInputStream());
    return input;
  }

  @Override
  public OutputStream getOutputStream() throws IOException {
    return output();
  }

  private synchronized Output output() throws IOException {
    output = output != null ? output : new Output(super.getOutputStream());
    return output;
  }

  /** Writes a large frame to the TLS stream above this socket, and gathers its records. */
  void writeGathered(OutputStream secure, byte[] frame, int length) throws IOException {
    output().gather(ByteBuffer.allocate(BATCH));
    secure.write(frame, 0, length);
    output().gather(null);
  }

  private static final class Input extends InputStream {
    private final InputStream source;
    private ByteBuffer buffer = ByteBuffer.allocate(SMALL).limit(0);

    Input(InputStream source) {
      this.source = source;
    }

    @Override
    public int read() throws IOException {
      return fill() ? Byte.toUnsignedInt(buffer.get()) : -1;
    }

    @Override
    public int read(byte[] into, int from, int length) throws IOException {
      if (length == 0 || !fill()) {
        return length == 0 ? 0 : -1;
      }
      int count = Math.min(length, buffer.remaining());
      buffer.get(into, from, count);
      return count;
    }

    private boolean fill() throws IOException {
      if (!buffer.hasRemaining()) {
        if (buffer.limit() == buffer.capacity() && buffer.capacity() < LARGE) {
          buffer = ByteBuffer.allocate(2 * buffer.capacity()).limit(0);
        }
        int count = source.read(buffer.array());
        buffer.clear().limit(Math.max(0, count));
      }
      return buffer.hasRemaining();
    }
  }

  private static final class Output extends OutputStream {
    private final OutputStream target;
    private @Nullable ByteBuffer batch;

    Output(OutputStream target) {
      this.target = target;
    }

    synchronized void gather(@Nullable ByteBuffer next) throws IOException {
      sendBatch();
      batch = next;
    }

    @Override
    public void write(int value) throws IOException {
      write(new byte[] {(byte) value}, 0, 1);
    }

    @Override
    public synchronized void write(byte[] bytes, int from, int length) throws IOException {
      if (batch != null && batch.remaining() < length) {
        sendBatch();
      }
      if (batch != null && batch.remaining() >= length) {
        batch.put(bytes, from, length);
      } else {
        target.write(bytes, from, length);
      }
    }

    private void sendBatch() throws IOException {
      if (batch != null && batch.position() > 0) {
        target.write(batch.array(), 0, batch.position());
        batch.clear();
      }
    }
  }
}
