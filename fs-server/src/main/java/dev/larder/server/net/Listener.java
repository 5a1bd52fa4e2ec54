package dev.larder.server.net;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Endpoint;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import dev.larder.protocol.Threads;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Connection;
import dev.larder.protocol.wire.Frame;
import dev.larder.protocol.wire.Malformed;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Tls;
import dev.larder.protocol.wire.Traffic;
import dev.larder.server.session.Peer;
import dev.larder.server.session.Session;
import dev.larder.server.support.Grant;
import dev.larder.server.support.ServerLimits;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import org.slf4j.event.Level;

/** Accepts connections and lets in those that show a key. */
public final class Listener implements Held {
  /** What lets mounts in, and then answers them. */
  public record Service(Greeter greeter, ConnectionLoop loop) {}

  private static final Logger LOG = LoggerFactory.getLogger(Listener.class);

  private final ServerSocket socket;
  private final @Nullable Tls tls;
  private final Supplier<Service> service;
  private final Thread acceptor;
  private final Executor workers;
  private final Clock clock;
  private final Traffic traffic = new Traffic();
  private final LongAdder refused = new LongAdder();
  private final Set<Socket> admitted = ConcurrentHashMap.newKeySet();

  /** Also guards additions to {@link #admitted}. */
  private final Object lock = new Object();

  /** The connections that have not shown a key yet, oldest first, each with its deadline. */
  @GuardedBy("lock")
  private final Map<Socket, Long> unauthenticated = new LinkedHashMap<>();

  /**
   * {@code tls} is null for a socket that only the server's user can reach. {@code service} may
   * throw a refusal.
   */
  public Listener(
      ServerSocket socket,
      @Nullable Tls tls,
      Supplier<Service> service,
      Executor workers,
      Clock clock) {
    this.tls = tls;
    this.service = service;
    this.workers = workers;
    this.clock = clock;
    this.socket = socket;
    acceptor = Threads.start("accept", this::acceptAll);
  }

  public static ServerSocket bind(InetSocketAddress address) {
    try {
      ServerSocket socket = new ServerSocket();
      socket.setReuseAddress(true);
      socket.bind(address, 1024);
      return socket;
    } catch (IOException e) {
      throw new SetupException(
          SetupException.Kind.INPUT,
          "cannot listen on "
              + new Endpoint(address.getHostString(), address.getPort())
              + " ("
              + e.getMessage()
              + "): choose another address with --listen");
    }
  }

  public InetSocketAddress address() {
    return (InetSocketAddress) socket.getLocalSocketAddress();
  }

  public Traffic traffic() {
    return traffic;
  }

  public long refused() {
    return refused.sum();
  }

  public int connections() {
    return admitted.size();
  }

  /** Closes the connections that are past the handshake time, or the oldest if too many wait. */
  public void dropUnauthenticated() {
    long now = clock.millis();
    synchronized (lock) {
      Iterator<Map.Entry<Socket, Long>> oldest = unauthenticated.entrySet().iterator();
      while (oldest.hasNext()) {
        Map.Entry<Socket, Long> waiting = oldest.next();
        if (waiting.getValue() > now && unauthenticated.size() <= ServerLimits.HANDSHAKES) {
          return;
        }
        Connection.closeQuietly(waiting.getKey());
        oldest.remove();
      }
    }
  }

  private void acceptAll() {
    while (!socket.isClosed()) {
      Threads.runLogged("accepting a connection", this::acceptNext);
    }
  }

  private void acceptNext() {
    try {
      Socket client = socket.accept();
      // If no thread can be had, it is closed at its deadline.
      synchronized (lock) {
        unauthenticated.put(client, clock.millis() + ServerLimits.HANDSHAKE_MILLIS);
      }
      dropUnauthenticated();
      Threads.start("connection", () -> serve(client));
    } catch (IOException e) {
      if (!socket.isClosed()) {
        LOG.warn("cannot accept a connection: {}", e.getMessage());
        Threads.sleep(200);
      }
    }
  }

  private void serve(Socket client) {
    try (client;
        Connection connection =
            tls == null ? Connection.withoutTls(client, traffic) : tls.secure(client, traffic);
        SocketPeer peer = new SocketPeer(connection, workers, clock)) {
      Frame first = connection.receive(Limits.GREETING_BYTES);
      Request.HelloAt greeting = greetingIn(first);
      Session session;
      try {
        session = admit(client, greeting, peer, first.id());
      } catch (FsException e) {
        refused.increment();
        // Mounts ask a standby as a matter of course.
        LOG.atLevel(e.is(Errno.EAGAIN) ? Level.DEBUG : Level.INFO)
            .log("refused {}: {}", client.getInetAddress().getHostAddress(), e.getMessage());
        peer.send(first.id(), new Reply.Failure(e.errno(), e.getMessage()));
        return;
      }
      String where = tls == null ? "over ssh" : "at " + client.getInetAddress().getHostAddress();
      if (session.connectedFrom(where, greeting.hello().lane())) {
        LOG.info("{} connected", session);
      }
      service.get().loop().run(session, greeting.hello().lane(), peer, connection);
    } catch (IOException e) {
      LOG.debug("a connection ended: {}", Text.printable(e.toString()));
    } finally {
      admitted.remove(client);
      synchronized (lock) {
        unauthenticated.remove(client);
      }
    }
  }

  private static Request.HelloAt greetingIn(Frame first) throws Malformed {
    if (first.message() instanceof Request.Hello hello) {
      return new Request.HelloAt(hello, RemotePath.ROOT);
    } else if (first.message() instanceof Request.HelloAt greeting) {
      return greeting;
    }
    throw new Malformed("the first message is no greeting");
  }

  private Session admit(Socket client, Request.HelloAt greeting, Peer peer, long frame) {
    Greeter greeter = service.get().greeter();
    Grant grant = greeter.check(greeting.hello());
    synchronized (lock) {
      if (admitted.size() >= ServerLimits.CONNECTIONS) {
        throw new FsException(Errno.EUSERS, "the server is at its limit of connections");
      }
      unauthenticated.remove(client);
      admitted.add(client);
    }
    return greeter.welcome(greeting, grant, peer, frame);
  }

  @Override
  public void close() {
    Connection.closeQuietly(socket);
    // The port is free only once that thread has left its call.
    Threads.join(acceptor, 1000);
    synchronized (lock) {
      unauthenticated.keySet().forEach(Connection::closeQuietly);
    }
    admitted.forEach(Connection::closeQuietly);
  }
}
