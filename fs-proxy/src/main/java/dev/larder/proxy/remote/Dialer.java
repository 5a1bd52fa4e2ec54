package dev.larder.proxy.remote;

import dev.larder.protocol.Endpoint;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Key;
import dev.larder.protocol.Limits;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import dev.larder.protocol.wire.Catalog;
import dev.larder.protocol.wire.Codec;
import dev.larder.protocol.wire.Connection;
import dev.larder.protocol.wire.ExportId;
import dev.larder.protocol.wire.Malformed;
import dev.larder.protocol.wire.Message;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Tls;
import dev.larder.protocol.wire.Traffic;
import java.io.EOFException;
import java.io.IOException;
import java.net.Socket;
import java.net.UnknownHostException;
import java.util.List;
import java.util.Optional;
import java.util.function.Supplier;
import javax.net.ssl.SSLException;
import org.jspecify.annotations.Nullable;

/** Opens one lane to a server, and says in plain words why it cannot. */
public final class Dialer {
  /** A connection that the server has accepted. */
  public record Greeted(Connection connection, Reply.Welcome welcome, ServerBuild server) {
    public Greeted(Connection connection, Reply.Welcome welcome) {
      this(connection, welcome, ServerBuild.unnamed(Request.PROTOCOL_VERSION));
    }
  }

  /** How long a mount that starts waits for a standby to take over. */
  public static final int TAKEOVER_MILLIS = 10_000;

  private static final int GREETING_MILLIS = 5000;

  /** The server may have to outwait the lease of a mount that has the path to a subdirectory. */
  private static final int SUBDIRECTORY_MILLIS = 20_000;

  private final Key key;
  private final @Nullable Tls tls;
  private final Supplier<RemotePath> directory;
  private final Transport transport;
  private volatile Supplier<List<Long>> knownExports = List::of;
  private volatile @Nullable ServerBuild lastServer;
  final Traffic traffic = new Traffic();
  private volatile BandwidthLimit limit = BandwidthLimit.NONE;

  public Dialer(Key key) {
    this(key, new TcpTransport());
  }

  public Dialer(Key key, Transport transport) {
    this(key, Tls.forMount(key), transport, () -> RemotePath.ROOT);
  }

  private Dialer(Key key, @Nullable Tls tls, Transport transport, Supplier<RemotePath> directory) {
    this.key = key;
    this.tls = tls;
    this.transport = transport;
    this.directory = directory;
  }

  /** For a transport that has authenticated both sides itself, and is private. */
  public static Dialer withoutTls(Transport transport) {
    return new Dialer(Key.none(), null, transport, () -> RemotePath.ROOT);
  }

  /** A dialer for this directory of the export, which is asked for once the transport connects. */
  public Dialer at(Supplier<RemotePath> subdirectory) {
    return new Dialer(key, tls, transport, subdirectory);
  }

  /**
   * Names the exports that the mount hopes to find, best first. Over ssh a directory has an id for
   * each machine that shares its home, and the server then answers with the one that is known.
   */
  public Dialer expecting(Supplier<List<Long>> exports) {
    knownExports = exports;
    return this;
  }

  /** Applies at once, also to a link that is open. */
  public Dialer limitTo(BandwidthLimit rates) {
    limit = rates;
    return this;
  }

  public BandwidthLimit limit() {
    return limit;
  }

  /** Whether the server has refused only because it is not the active one. */
  public static boolean isFromStandby(SetupException failure) {
    return failure.getCause() instanceof FsException refusal && refusal.is(Errno.EAGAIN);
  }

  /** Of the failures of several servers, the one with the most weight says most. */
  public static int weightOf(SetupException failure) {
    return failure.kind() != SetupException.Kind.UNREACHABLE ? 2 : isFromStandby(failure) ? 1 : 0;
  }

  /** Throws {@link SetupException}. */
  public Greeted dial(
      Endpoint server, long session, long link, Request.Lane lane, long predecessor) {
    return dial(server, Request.PROTOCOL_VERSION, session, link, lane, predecessor);
  }

  /** See {@link Transport#prepare}. Throws {@link SetupException}. */
  void prepare(Endpoint server) {
    try {
      transport.prepare();
    } catch (IOException e) {
      throw explain(server, e);
    }
  }

  /** Opens a control lane in the newest protocol that the server speaks. */
  Greeted dialNewest(Endpoint server, long session, long link, long predecessor) {
    for (int protocol = Request.CAPABILITIES_PROTOCOL; ; protocol--) {
      try {
        return dial(server, protocol, session, link, Request.Lane.CONTROL, predecessor);
      } catch (SetupException e) {
        if (protocol == Request.PROTOCOL_VERSION
            || !(e.getCause() instanceof FsException refusal && refusal.is(Errno.EPROTO))) {
          throw e;
        }
      }
    }
  }

  Greeted dial(
      Endpoint server, int protocol, long session, long link, Request.Lane lane, long predecessor) {
    byte[] shown = tls == null ? ExportId.hints(knownExports.get(), session) : key.secret();
    return dial(server, new Request.Hello(protocol, shown, session, link, lane, predecessor));
  }

  private Greeted dial(Endpoint server, Request.Hello hello) {
    Socket socket;
    try {
      socket = transport.connect(server);
    } catch (IOException e) {
      throw explain(server, e);
    }
    try {
      socket.setSoTimeout(GREETING_MILLIS);
      Connection connection =
          tls == null ? Connection.withoutTls(socket, traffic) : tls.secure(socket, traffic);
      Greeted greeted = greet(connection, hello);
      if (greeted.welcome.leaseMillis() <= 0) {
        throw new Malformed("the server's lease term is not positive");
      }
      connection.setTimeout(0);
      return greeted;
    } catch (IOException | FsException e) {
      Connection.closeQuietly(socket);
      SetupException explained = explain(server, e);
      explained.initCause(e);
      throw explained;
    }
  }

  private Greeted greet(Connection connection, Request.Hello hello) throws IOException {
    RemotePath root = hello.lane() == Request.Lane.CONTROL ? directory.get() : RemotePath.ROOT;
    Request<Reply.Welcome> greeting = root.isRoot() ? hello : new Request.HelloAt(hello, root);
    if (Codec.encode(greeting, 0).limit() > Limits.GREETING_BYTES) {
      throw new FsException(
          Errno.ENAMETOOLONG, "that path is too long: mount a directory above it");
    }
    connection.setTimeout(root.isRoot() ? GREETING_MILLIS : SUBDIRECTORY_MILLIS);
    connection.send(1, greeting);
    // A refusal may quote a path.
    Message reply = connection.receive(Limits.FRAME_BYTES).message();
    Greeted greeted =
        reply instanceof Reply.WelcomeWith with
            ? new Greeted(
                connection,
                with.welcome(),
                new ServerBuild(
                    hello.protocol(),
                    with.capabilities(),
                    Text.printable(with.build()),
                    Text.printable(with.whyNoLeases())))
            : new Greeted(
                connection,
                Catalog.answerTo(greeting, reply),
                ServerBuild.unnamed(hello.protocol()));
    if (hello.lane() == Request.Lane.CONTROL) {
      lastServer = greeted.server();
    }
    return greeted;
  }

  /** The server that has welcomed this dialer last, if one has. */
  public Optional<ServerBuild> lastServer() {
    return Optional.ofNullable(lastServer);
  }

  private SetupException explain(Endpoint server, Exception e) {
    if (e instanceof FsException refusal
        && refusal.is(Errno.ENOENT, Errno.ENOTDIR, Errno.EACCES, Errno.ENAMETOOLONG)) {
      return new SetupException(
          SetupException.Kind.INPUT, "cannot mount from " + server + ": " + e.getMessage());
    }
    if (tls == null && e instanceof IOException) {
      return new SetupException(
          SetupException.Kind.UNREACHABLE,
          server
              + " stopped answering ("
              + Text.printable(e.toString())
              + "): see ~/.larder/servers/*/log there");
    }
    if (e.getCause() instanceof Tls.WrongServer) {
      return new SetupException(
          SetupException.Kind.KEY,
          "the key is not for the server at " + server + ": pass its key with --key-file");
    }
    if (e instanceof FsException refusal && refusal.is(Errno.EKEYREJECTED)) {
      return new SetupException(
          SetupException.Kind.KEY,
          server + " refused the key, which is unknown or revoked: ask its owner for a new one");
    }
    String cause = Text.printable(String.valueOf(e.getMessage()));
    String message;
    if (e instanceof FsException refusal && refusal.is(Errno.EAGAIN)) {
      message =
          server
              + " is a standby, and no active server answers: list all servers, or wait for the takeover";
    } else if (e instanceof FsException) {
      message = server + " refused the connection: " + cause;
    } else if (e instanceof UnknownHostException) {
      message = "cannot find the host " + server.host() + ": check its name";
    } else if (e instanceof EOFException) {
      // The handshake is over by then, so it is the right server.
      message =
          server
              + " closed the connection before it answered: "
              + (directory.get().isRoot()
                  ? "see the server's log"
                  : "the first release of Larder cannot serve a subdirectory, so upgrade it");
    } else if (e instanceof SSLException || e instanceof Malformed) {
      message = "no Larder server answers at " + server + " (" + cause + "): check the port";
    } else {
      message = "cannot reach " + server + " (" + cause + "): is 'larder serve' listening there?";
    }
    return new SetupException(SetupException.Kind.UNREACHABLE, message);
  }
}
