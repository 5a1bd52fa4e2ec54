package dev.larder.proxy.remote;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Threads;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Capability;
import dev.larder.protocol.wire.Catalog;
import dev.larder.protocol.wire.Connection;
import dev.larder.protocol.wire.Frame;
import dev.larder.protocol.wire.Message;
import dev.larder.protocol.wire.Notice;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import java.io.EOFException;
import java.io.IOException;
import java.util.EnumMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executor;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The three lanes to one server, from their opening until any of them fails. */
public final class Link {
  /** Has only the request's kind, so that its content can be freed once it is sent. */
  private record Waiting(
      Class<?> kind, Request.Lane lane, Fare fare, CompletableFuture<Message> reply) {}

  private static final class Channel {
    final CompletableFuture<Connection> connection = new CompletableFuture<>();
    final BlockingQueue<Optional<Frame>> queue = new LinkedBlockingQueue<>();
    volatile long lastHeard;

    Channel(long now) {
      lastHeard = now;
    }
  }

  private static final Logger LOG = LoggerFactory.getLogger(Link.class);

  private static final Set<Class<?>> TRANSFERS =
      Set.of(
          Request.Stage.class,
          Request.Offer.class,
          Request.StageCopy.class,
          Request.Read.class,
          Request.ListPieces.class,
          Request.ReadParts.class);

  private final long epoch;
  private final ServerBuild server;
  private final Reply.Welcome welcome;
  private final Events events;
  private final Executor workers;
  private final LongAdder requests;
  private final Clock clock;
  private final Pacer pacer;
  private final Map<Request.Lane, Channel> lanes = new EnumMap<>(Request.Lane.class);
  private final Map<Long, Waiting> waiting = new ConcurrentHashMap<>();
  private final AtomicLong ids = new AtomicLong(1);
  private final CompletableFuture<String> closed = new CompletableFuture<>();

  /** Completes when programs' requests may use the link, or it has closed. */
  final CompletableFuture<Void> usable = new CompletableFuture<>();

  private volatile long leaseEnd;
  private volatile long lastHeard;
  private volatile long roundTripNanos;
  private volatile int conflicts;
  private volatile Reply.@Nullable Space space;

  Link(
      long epoch,
      ServerBuild server,
      Reply.Welcome welcome,
      long dialed,
      Events events,
      Executor workers,
      LongAdder requests,
      Pacer pacer,
      Clock clock) {
    this.clock = clock;
    lastHeard = clock.millis();
    this.epoch = epoch;
    this.server = server;
    this.welcome = welcome;
    this.events = events;
    this.workers = workers;
    this.requests = requests;
    this.pacer = pacer;
    renewFrom(dialed);
    for (Request.Lane lane : Request.Lane.values()) {
      lanes.put(lane, new Channel(lastHeard));
    }
  }

  /** Starts a lane. Requests for it queue until it has connected. */
  void open(Request.Lane lane, Supplier<Connection> dial) {
    Channel channel = channel(lane);
    String name = lane.name().toLowerCase(Locale.ROOT);
    Threads.start(
        name + "-in",
        () -> {
          try {
            Connection connection = dial.get();
            channel.connection.complete(connection);
            if (!isClosed()) {
              Threads.start(name + "-out", () -> write(channel, connection));
              read(channel, connection);
            }
            connection.close();
          } catch (IOException | RuntimeException e) {
            close(e instanceof EOFException ? "the server closed the connection" : e.toString());
          } finally {
            close("a reader ended");
          }
        });
  }

  public long epoch() {
    return epoch;
  }

  public boolean speaksWriteBack() {
    return server.protocol() >= Request.WRITE_BACK_PROTOCOL;
  }

  public boolean speaksTrees() {
    return server.protocol() >= Request.WRITE_BACK_PROTOCOL;
  }

  public boolean has(Capability capability) {
    return server.has(capability);
  }

  public ServerBuild server() {
    return server;
  }

  /** Whether a request on the bulk lane may queue behind a large file, which can take seconds. */
  public boolean isTransferring() {
    return waiting.values().stream().anyMatch(call -> TRANSFERS.contains(call.kind));
  }

  public Reply.Welcome welcome() {
    return welcome;
  }

  /** Sends without waiting. The result fails with ENOTCONN if the link closes first. */
  public <R extends Reply> CompletableFuture<Answer<R>> send(
      Request.Lane lane, Request<R> request) {
    requests.increment();
    return sendUncounted(lane, request);
  }

  /** For a request that no program waits for. */
  <R extends Reply> CompletableFuture<Answer<R>> sendUncounted(
      Request.Lane lane, Request<R> request) {
    long id = ids.incrementAndGet();
    CompletableFuture<Message> reply = new CompletableFuture<>();
    Fare fare = Fare.of(request);
    if (request instanceof Request.DropStage && pacer.holdsPartOf(fare.stage())) {
      abandonStage(fare.stage());
    }
    waiting.put(id, new Waiting(request.getClass(), lane, fare, reply));
    Optional<Frame> frame = Optional.of(new Frame(id, request.suitedTo(this::has), 0));
    pacer.submit(lane, fare, reply, () -> channel(lane).queue.add(frame));
    if (isClosed()) {
      failAll();
    }
    Class<R> expected = Catalog.replyTypeOf(request);
    return reply.thenApply(
        message -> {
          R typed = Catalog.answerAs(expected, message);
          long sequence = typed instanceof Reply.WithFacts told ? told.facts().sequence() : 0;
          return new Answer<>(typed, Epoch.sequence(epoch, sequence));
        });
  }

  // Parts that no one wants any more would use up the limit, and hold other uploads up.
  private void abandonStage(long stage) {
    waiting.forEach(
        (id, call) -> {
          if (call.fare.stage() == stage) {
            fail(id, new FsException(Errno.ENOTCONN, "the upload has ended"));
          }
        });
  }

  /** Sends and waits, for at most as long as the link lives. There is no retry. */
  public <R extends Reply> Answer<R> call(Request<R> request) {
    return join(send(Request.Lane.CONTROL, request));
  }

  /** Waits for a reply to a request that was sent once, and throws its error. */
  public static <T> T join(CompletableFuture<T> reply) {
    try {
      return reply.join();
    } catch (CompletionException e) {
      throw errorOf(e);
    }
  }

  /** The error inside a failed future's exception. */
  public static FsException errorOf(Throwable failure) {
    Throwable cause = failure instanceof FsException ? failure : failure.getCause();
    return cause instanceof FsException error
        ? error
        : new FsException(Errno.EIO, failure.toString());
  }

  /** Renews the lease. */
  CompletableFuture<?> beat() {
    showWorkIfDelayed();
    long sent = clock.millis();
    long start = System.nanoTime();
    return sendUncounted(Request.Lane.CONTROL, new Request.Heartbeat())
        .thenAccept(
            pulse -> {
              roundTripNanos = System.nanoTime() - start;
              conflicts = pulse.reply().conflicts();
              space = pulse.reply().space();
              renewFrom(sent);
            });
  }

  /**
   * A server ends the lease of a mount that gets nowhere with a notice, whose answer may be waiting
   * for content that we hold back. Servers count a reclaiming {@code Make} as a step, even this
   * one, which has no directory and two modes, and so must fail.
   */
  private void showWorkIfDelayed() {
    if (pacer.hasDelayed()) {
      Request.Make nothing =
          new Request.Make(
              new Request.Op(0, 0),
              new Ref(-1, RemotePath.ROOT),
              Name.of("nothing"),
              Mode.FILE,
              0,
              new byte[0],
              AttrChange.ofMode(0),
              false,
              true);
      Threads.letRun(sendUncounted(Request.Lane.CONTROL, nothing).handle((reply, failure) -> true));
    }
  }

  /** Keeps idle lanes alive in firewalls, and closes the link if one has died in silence. */
  void checkLanes(long limitMillis) {
    long now = clock.millis();
    lanes.forEach(
        (lane, channel) -> {
          if (now - channel.lastHeard > limitMillis) {
            close("the " + lane + " lane is silent");
          } else if (now - channel.lastHeard > limitMillis / 3) {
            Threads.letRun(sendUncounted(lane, new Request.Heartbeat()));
          }
        });
  }

  /** For how long the leases still hold. */
  long leaseMillis() {
    return isClosed() ? 0 : Math.max(0, leaseEnd - clock.millis());
  }

  long lastHeard() {
    return lastHeard;
  }

  long roundTripNanos() {
    return roundTripNanos;
  }

  int conflicts() {
    return conflicts;
  }

  /** The export's room at the last heartbeat, unless this mount has changed something since. */
  Reply.@Nullable Space space() {
    return space;
  }

  boolean isClosed() {
    return closed.isDone();
  }

  /** Completes with the reason. */
  CompletableFuture<String> whenClosed() {
    return closed;
  }

  void close(String why) {
    try {
      if (closed.complete(why)) {
        for (Channel channel : lanes.values()) {
          channel.queue.clear();
          channel.queue.add(Optional.empty());
          Threads.letRun(channel.connection.thenAccept(Connection::close));
        }
      }
    } finally {
      usable.complete(null);
      failAll();
    }
  }

  // Counted from before the request left, and a little short, so that it ends before the server's.
  private void renewFrom(long sent) {
    leaseEnd = Math.max(leaseEnd, sent + welcome.leaseMillis() * 19L / 20);
  }

  private void failAll() {
    for (Long id : waiting.keySet()) {
      fail(id, new FsException(Errno.ENOTCONN, "the connection was lost"));
    }
  }

  private void fail(long id, FsException error) {
    Waiting call = waiting.remove(id);
    if (call != null) {
      call.reply.completeExceptionally(error);
    }
  }

  private void write(Channel channel, Connection connection) {
    try {
      for (Optional<Frame> next = channel.queue.take();
          next.isPresent();
          next = channel.queue.take()) {
        try {
          connection.send(next.get().id(), next.get().message());
        } catch (FsException tooLarge) {
          fail(next.get().id(), tooLarge);
        }
      }
    } catch (IOException | InterruptedException e) {
      close(e.toString());
    } finally {
      close("a writer ended");
    }
  }

  private void read(Channel channel, Connection connection) throws IOException {
    while (!isClosed()) {
      Frame frame = connection.receive(Limits.FRAME_BYTES);
      lastHeard = clock.millis();
      channel.lastHeard = lastHeard;
      if (frame.message() instanceof Notice notice) {
        onNotice(frame.id(), notice);
      } else {
        onReply(frame.id(), frame.message(), frame.bytes());
      }
    }
  }

  // Facts count even if the caller has given up: no notice will repeat them.
  private void onReply(long id, Message reply, int bytes) {
    if (reply instanceof Reply.WithFacts told) {
      learn(told.facts(), List.of(), false);
    } else if (reply instanceof Reply.Prefetched prefetched) {
      prefetched.files().forEach(file -> learn(file.facts(), List.of(), false));
    } else if (reply instanceof Reply.Tree tree) {
      tree.directories().forEach(directory -> learn(directory.facts(), List.of(), false));
    }
    // It stays listed until it is complete, so that an error here fails it with the link.
    Waiting call = waiting.get(id);
    if (call != null) {
      pacer.answered(call.lane, call.fare, bytes);
      if (LOG.isDebugEnabled() && !(reply instanceof Reply.Pulse)) {
        LOG.debug("{} -> {}", call.kind.getSimpleName(), reply.getClass().getSimpleName());
      }
      if (Request.Mutation.class.isAssignableFrom(call.kind)) {
        space = null;
      } else if (reply instanceof Reply.Space measured) {
        space = measured;
      }
      call.reply.complete(reply);
      waiting.remove(id);
    }
  }

  private void onNotice(long id, Notice notice) {
    if (notice instanceof Notice.Update update) {
      learn(update.facts(), update.forgotten(), true);
    }
    workers.execute(
        () -> {
          try {
            if (notice instanceof Notice.Recall recall) {
              events.recall(recall.directory(), Epoch.sequence(epoch, recall.sequence()));
            }
            events.settle();
            Frame acknowledgement = new Frame(0, new Request.Acknowledge(id), 0);
            channel(Request.Lane.CONTROL).queue.add(Optional.of(acknowledgement));
          } catch (RuntimeException | Error e) {
            // Other mounts wait for this notice. A new link does all that it could ask for.
            close("a notice could not be applied");
            throw e;
          }
        });
  }

  private void learn(Facts facts, List<Long> forgotten, boolean isNotice) {
    events.learn(facts, Epoch.sequence(epoch, facts.sequence()), forgotten, isNotice);
  }

  private Channel channel(Request.Lane lane) {
    return requireNonNull(lanes.get(lane));
  }
}
