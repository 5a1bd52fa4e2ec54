package dev.larder.server.net;

import static java.nio.charset.StandardCharsets.US_ASCII;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import dev.larder.protocol.Threads;
import dev.larder.protocol.pipe.Pipe;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Connection;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.net.ServerSocket;
import java.net.Socket;
import java.net.SocketException;
import java.net.StandardProtocolFamily;
import java.net.UnixDomainSocketAddress;
import java.nio.ByteBuffer;
import java.nio.channels.ServerSocketChannel;
import java.nio.channels.SocketChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Accepts pipes on a Unix socket, and hands out their lanes as connections. Whoever can reach the
 * socket is let in, so its directory must be closed to other users.
 */
public final class PipeListener extends ServerSocket {
  private static final Logger LOG = LoggerFactory.getLogger(PipeListener.class);

  private final Path file;
  private final ServerSocketChannel channel;
  private final BlockingQueue<Optional<Socket>> lanes = new LinkedBlockingQueue<>();

  /** Also held while closing. */
  private final Object lock = new Object();

  /** Each with the time at which it was last seen to have a lane. */
  @GuardedBy("lock")
  private final Map<Pipe, Long> pipes = new HashMap<>();

  @GuardedBy("lock")
  private long lastUsed = Clock.SYSTEM.millis();

  private PipeListener(Path file) throws IOException {
    this.file = file;
    Files.deleteIfExists(file);
    channel = ServerSocketChannel.open(StandardProtocolFamily.UNIX);
    channel.bind(UnixDomainSocketAddress.of(file), 128);
  }

  /** Replaces the file, so the caller must be the only server that uses it. */
  public static PipeListener on(Path file) {
    try {
      PipeListener listener = new PipeListener(file);
      Threads.start("pipes", listener::acceptPipes);
      return listener;
    } catch (IOException e) {
      throw new SetupException(
          SetupException.Kind.SYSTEM,
          "cannot make the socket "
              + Text.printable(file.toAbsolutePath())
              + " ("
              + e.getMessage()
              + ")");
    }
  }

  private void acceptPipes() {
    while (channel.isOpen()) {
      try {
        greet(channel.accept());
      } catch (IOException e) {
        LOG.debug("cannot accept a pipe: {}", e.toString());
        Threads.sleep(50);
      }
    }
  }

  // Under the lock, so that a server which has greeted does not end as idle a moment later.
  private void greet(SocketChannel client) {
    Runnable close = () -> Connection.closeQuietly(client);
    synchronized (lock) {
      try {
        if (!channel.isOpen()) {
          throw new SocketException("the server is ending");
        }
        OutputStream out = outputOf(client);
        out.write(Pipe.GREETING.getBytes(US_ASCII));
        lastUsed = Clock.SYSTEM.millis();
        pipes.put(
            Pipe.start(inputOf(client), out, close, lane -> lanes.add(Optional.of(lane))),
            lastUsed);
      } catch (IOException e) {
        close.run();
      }
    }
  }

  /**
   * Closes the pipes that have had no lane for this long: their other ends are gone without a word.
   * If none has had one, it closes itself and returns true.
   */
  public boolean closeIfIdleFor(long millis) {
    synchronized (lock) {
      long now = Clock.SYSTEM.millis();
      pipes.replaceAll((pipe, used) -> pipe.hasLanes() ? now : used);
      pipes.forEach(
          (pipe, used) -> {
            lastUsed = Math.max(lastUsed, used);
            if (now - used > millis) {
              pipe.close();
            }
          });
      pipes.keySet().removeIf(Pipe::isClosed);
      if (now - lastUsed > millis) {
        close();
      }
      return isClosed();
    }
  }

  @Override
  public Socket accept() throws IOException {
    try {
      return lanes.take().orElseThrow(() -> new SocketException("Socket closed"));
    } catch (InterruptedException e) {
      throw Threads.interrupted();
    }
  }

  @Override
  public boolean isClosed() {
    return !channel.isOpen();
  }

  @Override
  public void close() {
    synchronized (lock) {
      if (channel.isOpen()) {
        Connection.closeQuietly(channel);
        Threads.runLogged("removing the socket", () -> Disk.delete(file));
        pipes.keySet().forEach(Pipe::close);
        lanes.add(Optional.empty());
      }
    }
  }

  // The streams of java.nio.channels.Channels share a lock, so a read would block every write.
  private static InputStream inputOf(SocketChannel client) {
    return new InputStream() {
      @Override
      public int read() throws IOException {
        byte[] one = new byte[1];
        return read(one, 0, 1) < 0 ? -1 : Byte.toUnsignedInt(one[0]);
      }

      @Override
      public int read(byte[] into, int from, int length) throws IOException {
        return client.read(ByteBuffer.wrap(into, from, length));
      }
    };
  }

  private static OutputStream outputOf(SocketChannel client) {
    return new OutputStream() {
      @Override
      public void write(int value) throws IOException {
        write(new byte[] {(byte) value}, 0, 1);
      }

      @Override
      public void write(byte[] bytes, int from, int length) throws IOException {
        for (ByteBuffer rest = ByteBuffer.wrap(bytes, from, length); rest.hasRemaining(); ) {
          client.write(rest);
        }
      }
    };
  }
}
