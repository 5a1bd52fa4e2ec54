package dev.larder.it.harness;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.StandardSocketOptions;
import java.nio.channels.ServerSocketChannel;
import java.nio.channels.SocketChannel;
import java.time.Duration;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;

/** A loopback TCP relay that counts bytes, and can delay, slow, cut or silence the link. */
public final class Relay implements AutoCloseable {
  private static final Duration UPLINK_QUEUE = Duration.ofMillis(100);

  private final InetSocketAddress target;
  private final ServerSocketChannel listener;
  private final int port;
  private final Set<RelayPipe> pipes = ConcurrentHashMap.newKeySet();
  private final AtomicLong toServer = new AtomicLong();
  private final AtomicLong toClient = new AtomicLong();
  private volatile long oneWayNanos;
  private volatile @Nullable Bottleneck upward;
  private volatile @Nullable Bottleneck downward;
  private volatile boolean refusing;
  private boolean silent; // guarded by this
  private boolean holdsRequests; // guarded by this
  private BooleanSupplier holdsReplies = () -> false; // guarded by this

  public Relay(int targetPort) {
    InetAddress loopback = InetAddress.getLoopbackAddress();
    target = new InetSocketAddress(loopback, targetPort);
    try {
      listener = ServerSocketChannel.open().bind(new InetSocketAddress(loopback, 0), 256);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    port = listener.socket().getLocalPort();
    daemon(this::acceptAll);
  }

  public int port() {
    return port;
  }

  /** HOST:PORT, to mount in place of the server's. */
  public String address() {
    return "127.0.0.1:" + port;
  }

  /** Delays every byte from now on by half of this in each direction. */
  public Relay roundTrip(Duration time) {
    oneWayNanos = time.toNanos() / 2;
    return this;
  }

  /** Limits all connections to this rate together, in each direction, with a queue of so long. */
  public Relay bandwidth(long bitsPerSecond, Duration queue) {
    upward = new Bottleneck(bitsPerSecond, queue.toNanos());
    downward = new Bottleneck(bitsPerSecond, queue.toNanos());
    return this;
  }

  /** Limits the mount's bytes to this rate, on all connections, until {@link #fastUplink()}. */
  public Relay slowUplink(long bitsPerSecond) {
    upward = new Bottleneck(bitsPerSecond, UPLINK_QUEUE.toNanos());
    return this;
  }

  public void fastUplink() {
    upward = null;
  }

  public long bytesToServer() {
    return toServer.get();
  }

  public long bytesToClient() {
    return toClient.get();
  }

  /** Both directions together. */
  public long bytes() {
    return bytesToServer() + bytesToClient();
  }

  /** Drops the open connections and the bytes in flight. New connections work. */
  public void cut() {
    pipes.forEach(RelayPipe::abort);
    wakePipes();
  }

  /** Ends the open connections with a TCP reset to both ends. New connections work. */
  public void reset() {
    List<RelayPipe> open = List.copyOf(pipes);
    open.forEach(RelayPipe::prepareReset);
    open.forEach(RelayPipe::abort);
    wakePipes();
  }

  /**
   * Acts as a change of networks: the open connections never carry another byte, and neither end is
   * told. New connections work. {@link #heal()} does not revive the old ones.
   */
  public void roam() {
    pipes.forEach(RelayPipe::strand);
  }

  /** Drops the open connections, and every new one until {@link #heal()}. */
  public void refuse() {
    refusing = true;
    cut();
  }

  /** Holds back all bytes and closes, on old and new connections, until {@link #heal()}. */
  public synchronized void silence() {
    silent = true;
  }

  /** Holds back the server's bytes once the condition holds, until {@link #heal()}. */
  public synchronized void holdRepliesWhen(BooleanSupplier condition) {
    holdsReplies = condition;
    notifyAll();
  }

  /** Holds back the mount's bytes until {@link #heal()}. */
  public synchronized void holdRequests() {
    holdsRequests = true;
  }

  public synchronized void heal() {
    holdsRequests = false;
    holdsReplies = () -> false;
    refusing = false;
    silent = false;
    notifyAll();
  }

  @Override
  public void close() {
    RelayPipe.close(listener);
    cut();
    heal();
  }

  long oneWayNanos() {
    return oneWayNanos;
  }

  synchronized void awaitAudible(RelayPipe pipe, AtomicLong direction) throws InterruptedException {
    while (!pipe.isClosed() && (pipe.isStranded() || holds(direction))) {
      wait();
    }
  }

  private boolean holds(AtomicLong direction) {
    return silent || (direction.equals(toClient) ? holdsReplies.getAsBoolean() : holdsRequests);
  }

  private synchronized void wakePipes() {
    notifyAll();
  }

  static Thread daemon(Runnable task) {
    Thread thread = new Thread(task, "relay");
    thread.setDaemon(true);
    thread.start();
    return thread;
  }

  private void acceptAll() {
    try {
      while (true) {
        connect(listener.accept());
      }
    } catch (IOException e) {
      if (listener.isOpen()) {
        throw new UncheckedIOException(e);
      }
    }
  }

  private void connect(SocketChannel client) {
    try {
      if (refusing) {
        client.close();
        return;
      }
      client.setOption(StandardSocketOptions.TCP_NODELAY, true);
      SocketChannel server = SocketChannel.open(target);
      server.setOption(StandardSocketOptions.TCP_NODELAY, true);
      RelayPipe up = new RelayPipe(this, client, server, toServer, () -> upward);
      RelayPipe down = new RelayPipe(this, server, client, toClient, () -> downward);
      pipes.removeIf(RelayPipe::isClosed);
      pipes.add(up);
      pipes.add(down);
      up.start(down);
      down.start(up);
      if (refusing) {
        cut();
      }
    } catch (IOException serverIsDown) {
      RelayPipe.close(client);
    }
  }
}
