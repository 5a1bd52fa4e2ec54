package dev.larder.server;

import dev.larder.protocol.Endpoint;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.BatchingSocket;
import dev.larder.protocol.wire.Connection;
import dev.larder.protocol.wire.Frame;
import dev.larder.protocol.wire.Malformed;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Tls;
import dev.larder.protocol.wire.Traffic;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.security.MessageDigest;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executor;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Accepts connections and lets in those that show a key. */
final class Listener implements Held {
  private static final Logger LOG = LoggerFactory.getLogger(Listener.class);

  private final ServerSocket socket;
  private final Tls tls;
  private final byte[] ownerSecret;
  private final KeyRing keys;
  private final Store store;
  private final RequestLoop loop;
  private final Executor workers;
  private final long rootId;
  private final Set<Socket> admitted = ConcurrentHashMap.newKeySet();

  // Those that have not shown a key yet, oldest first, each with its deadline. Guarded by itself.
  private final Map<Socket, Long> strangers = new LinkedHashMap<>();

  final Traffic traffic = new Traffic();

  Listener(ServerConfig config, Store store, KeyRing keys, RequestLoop loop, Executor workers) {
    this.tls = Tls.forServer(config.key());
    this.ownerSecret = config.key().secret();
    this.keys = keys;
    this.store = store;
    this.loop = loop;
    this.workers = workers;
    try (Item root = store.export.root()) {
      rootId = root.id();
    }
    socket = bind(config.listen());
    Threads.start("accept", this::acceptAll);
  }

  private static ServerSocket bind(InetSocketAddress address) {
    try {
      ServerSocket socket = new BatchingSocket.Listener();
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

  InetSocketAddress address() {
    return (InetSocketAddress) socket.getLocalSocketAddress();
  }

  int connections() {
    return admitted.size();
  }

  /** Closes the connections that are past the handshake time, or the oldest if too many wait. */
  void dropStrangers() {
    long now = store.clock.millis();
    synchronized (strangers) {
      Iterator<Map.Entry<Socket, Long>> oldest = strangers.entrySet().iterator();
      while (oldest.hasNext()) {
        Map.Entry<Socket, Long> stranger = oldest.next();
        if (stranger.getValue() > now && strangers.size() <= ServerLimits.HANDSHAKES) {
          return;
        }
        Connection.closeQuietly(stranger.getKey());
        oldest.remove();
      }
    }
  }

  private void acceptAll() {
    while (!socket.isClosed()) {
      try {
        Socket client = socket.accept();
        synchronized (strangers) {
          strangers.put(client, store.clock.millis() + ServerLimits.HANDSHAKE_MILLIS);
        }
        dropStrangers();
        Threads.start("connection", () -> serve(client));
      } catch (IOException e) {
        if (!socket.isClosed()) {
          LOG.warn("cannot accept a connection: {}", e.getMessage());
          Threads.sleep(200);
        }
      }
    }
  }

  private void serve(Socket client) {
    try (client;
        Connection connection = tls.secure(client, traffic);
        Peer peer = new Peer(connection, workers)) {
      Frame first = connection.receive(Limits.GREETING_BYTES);
      if (!(first.message() instanceof Request.Hello hello)) {
        throw new Malformed("the first message is no greeting");
      }
      Session session;
      try {
        session = admit(client, hello, peer, first.id());
      } catch (FsException e) {
        loop.refused.increment();
        LOG.info("refused {}: {}", client.getInetAddress().getHostAddress(), e.getMessage());
        peer.send(first.id(), new Reply.Failure(e.errno(), e.getMessage()));
        return;
      }
      loop.run(session, hello.lane(), peer, connection);
    } catch (IOException e) {
      LOG.debug("a connection ended: {}", Text.printable(e.toString()));
    } finally {
      admitted.remove(client);
      synchronized (strangers) {
        strangers.remove(client);
      }
    }
  }

  private Session admit(Socket client, Request.Hello hello, Peer peer, long frame) {
    Grant grant = grantFor(hello.secret());
    if (hello.protocol() != Request.PROTOCOL_VERSION) {
      throw new FsException(
          Errno.EPROTO, "this server speaks protocol " + Request.PROTOCOL_VERSION + ": upgrade it");
    }
    synchronized (strangers) {
      if (admitted.size() >= ServerLimits.CONNECTIONS) {
        throw new FsException(Errno.EUSERS, "the server is at its limit of connections");
      }
      strangers.remove(client);
      admitted.add(client);
    }
    return store.sessions.admit(
        hello,
        grant,
        peer,
        frame,
        standing ->
            new Reply.Welcome(
                store.state.id() ^ rootId,
                rootId,
                ServerLimits.LEASE_MILLIS,
                Posix.getuid(),
                Posix.getgid(),
                grant.readOnly(),
                standing));
  }

  private Grant grantFor(byte[] secret) {
    if (MessageDigest.isEqual(secret, ownerSecret)) {
      return Grant.OWNER;
    }
    try {
      return keys.grantFor(secret)
          .orElseThrow(() -> new FsException(Errno.EKEYREJECTED, "the key is unknown or revoked"));
    } catch (SetupException e) {
      LOG.warn(e.getMessage());
      throw new FsException(Errno.EIO, "the server cannot read its list of keys");
    }
  }

  @Override
  public void close() {
    Connection.closeQuietly(socket);
    admitted.forEach(Connection::closeQuietly);
    synchronized (strangers) {
      strangers.keySet().forEach(Connection::closeQuietly);
    }
  }
}
