package dev.larder.it.injvm;

import dev.larder.protocol.Endpoint;
import dev.larder.protocol.wire.Connection;
import dev.larder.proxy.remote.Transport;
import java.io.FilterInputStream;
import java.io.FilterOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.net.ConnectException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.net.SocketException;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.BooleanSupplier;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** One mount's TCP connections to the test's server, which fail on request. */
public final class FaultyTransport implements Transport {
  private final Supplier<Optional<InetSocketAddress>> server;
  private final Set<Socket> sockets = ConcurrentHashMap.newKeySet();
  private final AtomicReference<@Nullable BooleanSupplier> loseReplyWhen = new AtomicReference<>();
  private final AtomicInteger lostReplies = new AtomicInteger();
  private volatile Runnable beforeReply = () -> {};
  private volatile boolean refusing;
  private volatile boolean silent;
  private volatile boolean deaf;
  private volatile boolean droppedFromServer;

  /** {@code server} gives the address of the running server, which changes with a restart. */
  public FaultyTransport(Supplier<Optional<InetSocketAddress>> server) {
    this.server = server;
  }

  @Override
  public synchronized Socket connect(Endpoint unused) throws IOException {
    InetSocketAddress address = server.get().orElse(null);
    if (refusing || address == null) {
      throw new ConnectException("Connection refused");
    }
    Socket socket = new FaultySocket();
    sockets.add(socket);
    socket.connect(address);
    return socket;
  }

  /** Closes the present connections. Both ends notice, and the mount may connect again. */
  public synchronized void cut() {
    sockets.forEach(Connection::closeQuietly);
    sockets.clear();
  }

  /** Cuts, and refuses new connections until {@link #restore}. */
  public synchronized void refuse() {
    refusing = true;
    cut();
  }

  /** Drops all bytes, which neither end notices, and refuses connections until {@link #restore}. */
  public synchronized void silence() {
    refusing = true;
    silent = true;
    deafen();
  }

  /** Drops the server's bytes unnoticed, while the server still gets what the mount sends. */
  public synchronized void deafen() {
    refusing = true;
    droppedFromServer = false;
    deaf = true;
  }

  public synchronized void restore() {
    if (deaf) {
      // TLS cannot go on after a gap.
      cut();
    }
    silent = false;
    deaf = false;
    refusing = false;
  }

  /** Cuts once, instead of delivering the first bytes that arrive while the condition holds. */
  public void loseReplyOnce(BooleanSupplier condition) {
    loseReplyWhen.set(condition);
  }

  /** Runs this before any of the server's bytes are delivered, on the thread that reads them. */
  void beforeEachReply(Runnable action) {
    beforeReply = action;
  }

  public int lostReplies() {
    return lostReplies.get();
  }

  public boolean isWorking() {
    return !refusing;
  }

  /** Whether the server has sent something during a silence. */
  public boolean hasDroppedFromServer() {
    return droppedFromServer;
  }

  private void cutIfReplyIsToBeLost() throws SocketException {
    BooleanSupplier condition = loseReplyWhen.get();
    if (condition != null && condition.getAsBoolean()) {
      // Two lanes may get here at once.
      if (loseReplyWhen.compareAndSet(condition, null)) {
        lostReplies.incrementAndGet();
        cut();
      }
      throw new SocketException("Connection reset");
    }
  }

  private final class FaultySocket extends Socket {
    @Override
    public InputStream getInputStream() throws IOException {
      return new FilterInputStream(super.getInputStream()) {
        @Override
        public int read() throws IOException {
          byte[] one = new byte[1];
          return read(one, 0, 1) < 0 ? -1 : Byte.toUnsignedInt(one[0]);
        }

        @Override
        public int read(byte[] into, int from, int length) throws IOException {
          int count = in.read(into, from, length);
          while (deaf && count > 0) {
            droppedFromServer = true;
            count = in.read(into, from, length);
          }
          if (count > 0) {
            beforeReply.run();
            cutIfReplyIsToBeLost();
          }
          return count;
        }
      };
    }

    @Override
    public OutputStream getOutputStream() throws IOException {
      return new FilterOutputStream(super.getOutputStream()) {
        @Override
        public void write(int value) throws IOException {
          write(new byte[] {(byte) value}, 0, 1);
        }

        @Override
        public void write(byte[] bytes, int from, int length) throws IOException {
          if (!silent) {
            out.write(bytes, from, length);
          }
        }
      };
    }
  }
}
