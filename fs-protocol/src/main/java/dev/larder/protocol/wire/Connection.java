package dev.larder.protocol.wire;

import dev.larder.protocol.Held;
import java.io.Closeable;
import java.io.DataInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.net.Socket;
import java.nio.ByteBuffer;
import java.util.function.LongConsumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Frames over one socket. Any thread may send; one thread receives. */
public final class Connection implements Held {
  private static final Logger LOG = LoggerFactory.getLogger(Connection.class);

  private final Socket transport;
  private final DataInputStream in;
  private final OutputStream out;
  private final Traffic traffic;
  private final Compressor compressor = new Compressor();

  Connection(Socket transport, InputStream in, OutputStream out, Traffic traffic) {
    this.transport = transport;
    this.in = new DataInputStream(in);
    this.out = out;
    this.traffic = traffic;
  }

  /** For a socket that is private already, as one through ssh is. */
  public static Connection withoutTls(Socket transport, Traffic traffic) throws IOException {
    return new Connection(
        transport, transport.getInputStream(), transport.getOutputStream(), traffic);
  }

  public void send(long id, Message message) throws IOException {
    ByteBuffer plain = Frame.encode(id, message);
    synchronized (compressor) {
      ByteBuffer frame = compressor.shrink(plain);
      long start = System.nanoTime();
      write(frame);
      compressor.sent(frame.limit(), System.nanoTime() - start);
      traffic.sent.add(frame.limit());
    }
    ChunkBuffers.giveBack(plain.array());
  }

  private void write(ByteBuffer frame) throws IOException {
    try {
      out.write(frame.array(), 0, frame.limit());
    } catch (RuntimeException | Error e) {
      // The peer would take the next frame for the rest of this one.
      close();
      throw e;
    }
  }

  public Frame receive(int limit) throws IOException {
    return receive(limit, size -> {});
  }

  /** See {@link Frame#read}. */
  public Frame receive(int limit, LongConsumer beforeBody) throws IOException {
    Frame frame = Frame.read(in, limit, beforeBody);
    traffic.received.add(frame.bytes());
    return frame;
  }

  /** Sets how long {@link #receive} may wait; 0 is for ever. */
  public void setTimeout(int millis) throws IOException {
    transport.setSoTimeout(millis);
  }

  /** Sends no goodbye of TLS, which would wait for a stuck writer. */
  @Override
  public void close() {
    closeQuietly(transport);
  }

  public static void closeQuietly(Closeable socket) {
    try {
      socket.close();
    } catch (IOException e) {
      LOG.debug("closing a socket: {}", e.toString());
    }
  }
}
