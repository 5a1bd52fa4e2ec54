package dev.larder.it.faults;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.larder.it.harness.Server;
import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Key;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.wire.Catalog;
import dev.larder.protocol.wire.Connection;
import dev.larder.protocol.wire.Frame;
import dev.larder.protocol.wire.Message;
import dev.larder.protocol.wire.Notice;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Request.Lane;
import dev.larder.protocol.wire.Tls;
import dev.larder.protocol.wire.Traffic;
import java.io.DataInputStream;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.Socket;
import java.nio.ByteBuffer;
import java.security.GeneralSecurityException;
import java.security.cert.X509Certificate;
import java.util.EnumMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.ScheduledFuture;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Consumer;
import javax.net.ssl.SSLContext;
import javax.net.ssl.TrustManager;
import javax.net.ssl.X509TrustManager;

/** A session as a mount has one, with three lanes and heartbeats, but with no cache or retries. */
public final class Client implements AutoCloseable {
  /** The test has just started the server itself, so there is nothing to pin. */
  private static final class AnyServer implements X509TrustManager {
    @Override
    public void checkServerTrusted(X509Certificate[] chain, String authType) {}

    @Override
    public void checkClientTrusted(X509Certificate[] chain, String authType) {}

    @Override
    public X509Certificate[] getAcceptedIssuers() {
      return new X509Certificate[0];
    }
  }

  private static final int PATIENCE_SECONDS = 60;
  private static final ScheduledExecutorService HEARTBEATS =
      Executors.newSingleThreadScheduledExecutor(Client::daemon);

  private final long session;
  private final long link;
  private final int protocol;
  private final List<Notice> notices = new CopyOnWriteArrayList<>();
  private volatile Consumer<Notice.Recall> beforeAnswer = recall -> {};
  private final Map<Lane, Connection> lanes = new EnumMap<>(Lane.class);
  private final Map<Connection, Map<Long, CompletableFuture<Message>>> pending =
      new ConcurrentHashMap<>();
  private final AtomicLong numbers = new AtomicLong();
  private final int port;
  private final Key key;
  private final Tls tls;
  private final Reply.Welcome welcome;
  private final ScheduledFuture<?> heartbeat;

  public Client(Server server) {
    this(server, Request.PROTOCOL_VERSION);
  }

  Client(Server server, int protocol) {
    this(server, Key.load(server.keyFile()), protocol);
  }

  Client(Server server, Key key, int protocol) {
    this(server.port(), key, protocol);
  }

  Client(int port, Key key, int protocol) {
    this(port, key, protocol, ThreadLocalRandom.current().nextLong(1, Long.MAX_VALUE), 1);
  }

  /** Joins under the id of another key's session. */
  Client(Server server, Key key, Client other) {
    this(server.port(), key, other.protocol, other.session, 1);
  }

  /** A later link than the first is left to say that it is ready. */
  private Client(int port, Key key, int protocol, long session, long link) {
    this.protocol = protocol;
    this.session = session;
    this.link = link;
    // A mutation with the number of an earlier one would be taken for its retry.
    numbers.set((link - 1) << 32);
    this.port = port;
    this.key = key;
    tls = Tls.forMount(key);
    try {
      welcome = greet(Lane.CONTROL);
      greet(Lane.DEMAND);
      greet(Lane.BULK);
      if (link == 1) {
        call(Lane.CONTROL, new Request.Ready());
      }
    } catch (RuntimeException e) {
      lanes.values().forEach(Connection::close);
      throw e;
    }
    int period = welcome.leaseMillis() / 4;
    heartbeat =
        HEARTBEATS.scheduleWithFixedDelay(
            () -> send(Lane.CONTROL, new Request.Heartbeat()),
            period,
            period,
            TimeUnit.MILLISECONDS);
  }

  /** This session on a new link, which has yet to send {@code Ready}. */
  Client reconnect(Server server) {
    return reconnect(server.port());
  }

  Client reconnect(int newPort) {
    heartbeat.cancel(false);
    lanes.values().forEach(Connection::close);
    return new Client(newPort, key, protocol, session, link + 1);
  }

  void renewLease() {
    call(Lane.CONTROL, new Request.Heartbeat());
  }

  Reply.Standing standing() {
    return welcome.standing();
  }

  /** Every notice so far. */
  List<Notice> notices() {
    return notices;
  }

  /** Has this run, on a thread of its own, before each recall is acknowledged. */
  void onRecall(Consumer<Notice.Recall> work) {
    beforeAnswer = work;
  }

  static Socket dial(int port) throws IOException {
    Socket socket = new Socket(InetAddress.getLoopbackAddress(), port);
    socket.setSoTimeout(PATIENCE_SECONDS * 1000);
    return socket;
  }

  /** Replaces a lane with a socket that only the caller writes to, and that no one reads. */
  Socket seize(Lane lane) throws IOException, GeneralSecurityException {
    SSLContext context = SSLContext.getInstance("TLSv1.3");
    context.init(null, new TrustManager[] {new AnyServer()}, null);
    Socket socket = context.getSocketFactory().createSocket(dial(port), null, port, true);
    write(socket, hello(lane));
    DataInputStream in = new DataInputStream(socket.getInputStream());
    Catalog.answerTo(hello(lane), Frame.read(in, Limits.FRAME_BYTES, size -> {}).message());
    return socket;
  }

  static void write(Socket socket, Message message) throws IOException {
    ByteBuffer frame = Frame.encode(1, message);
    socket.getOutputStream().write(frame.array(), 0, frame.limit());
  }

  /** A number that this session has not used, for a hold or a stage. */
  long newNumber() {
    return numbers.incrementAndGet();
  }

  public Request.Op newOp() {
    return new Request.Op(session, newNumber());
  }

  /** Whatever has this path. */
  static Ref named(String path) {
    return new Ref(0, RemotePath.of(path.getBytes(UTF_8)));
  }

  public Attr stat(Ref file) {
    Reply.Found found = call(new Request.GetAttr(file));
    return found.facts().attr(found.id()).orElseThrow();
  }

  /** The file that has this path now. */
  public Ref find(String path) {
    return new Ref(stat(named(path)).id(), named(path).path());
  }

  Reply.Published create(Ref directory, Ref file, byte[] content) {
    List<Request.Extent> inline = List.of(new Request.Extent(0, content));
    Request.Patch patch =
        new Request.Patch(Version.NONE, content.length, 0, new Ranges(), inline, new Ranges(), -1);
    AttrChange mode = AttrChange.ofMode(0644);
    return call(new Request.Publish(newOp(), file, directory.id(), true, patch, mode, 0, false));
  }

  public <R extends Reply> R call(Request<R> request) {
    return call(Lane.DEMAND, request);
  }

  public <R extends Reply> R call(Lane lane, Request<R> request) {
    return Catalog.answerTo(request, send(lane, request).join());
  }

  CompletableFuture<Message> send(Lane lane, Request<?> request) {
    long id = newNumber();
    CompletableFuture<Message> reply = new CompletableFuture<>();
    pending.computeIfAbsent(lanes.get(lane), unused -> new ConcurrentHashMap<>()).put(id, reply);
    try {
      lanes.get(lane).send(id, request);
    } catch (IOException e) {
      reply.completeExceptionally(e);
    }
    return reply.orTimeout(PATIENCE_SECONDS, TimeUnit.SECONDS);
  }

  @Override
  public void close() {
    heartbeat.cancel(false);
    // The server may hang up before it answers, or be gone already.
    send(Lane.CONTROL, new Request.Goodbye(true)).handle((reply, hungUp) -> reply).join();
    lanes.values().forEach(Connection::close);
  }

  private Reply.Welcome greet(Lane lane) {
    try {
      Connection connection = tls.secure(dial(port), new Traffic());
      lanes.put(lane, connection);
      Request.Hello hello = hello(lane);
      connection.send(newNumber(), hello);
      Message reply = connection.receive(Limits.FRAME_BYTES).message();
      Reply.Welcome accepted = Catalog.answerTo(hello, reply);
      connection.setTimeout(0);
      daemon(() -> receiveAll(connection)).start();
      return accepted;
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private Request.Hello hello(Lane lane) {
    return new Request.Hello(protocol, key.secret(), session, link, lane, 0);
  }

  private void receiveAll(Connection connection) {
    try {
      while (true) {
        Frame frame = connection.receive(Limits.FRAME_BYTES);
        if (frame.message() instanceof Notice.Recall recall) {
          notices.add(recall);
          daemon(() -> answer(connection, frame.id(), recall)).start();
        } else if (frame.message() instanceof Notice notice) {
          notices.add(notice);
          connection.send(0, new Request.Acknowledge(frame.id()));
        } else {
          pending.get(connection).remove(frame.id()).complete(frame.message());
        }
      }
    } catch (IOException e) {
      connection.close();
      pending
          .getOrDefault(connection, Map.of())
          .values()
          .forEach(reply -> reply.completeExceptionally(e));
    }
  }

  private void answer(Connection connection, long id, Notice.Recall recall) {
    beforeAnswer.accept(recall);
    try {
      connection.send(0, new Request.Acknowledge(id));
    } catch (IOException e) {
      connection.close();
    }
  }

  private static Thread daemon(Runnable task) {
    Thread thread = new Thread(task, "protocol client");
    thread.setDaemon(true);
    return thread;
  }
}
