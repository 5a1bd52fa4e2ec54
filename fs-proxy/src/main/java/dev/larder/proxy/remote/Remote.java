package dev.larder.proxy.remote;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Threads;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Capability;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import java.time.Duration;
import java.util.Optional;
import java.util.Queue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Executor;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Calls to the server. A call is sent again on each new link until it is answered, or until the
 * server has been silent for the timeout; then calls fail at once until the server is heard again.
 */
public final class Remote implements Held {
  private static final Logger LOG = LoggerFactory.getLogger(Remote.class);
  private static final long POLL_MILLIS = 50;

  /** After this much silence Ctrl-C ends a call. Before, a program would not expect EINTR. */
  private static final long SLOW_MILLIS = 1000;

  /** How long a lost server gets to come back before the cache stands in for it. */
  private static final long FIRST_CHANCE_MILLIS = 2000;

  private static final long PROBE_MILLIS = 300;

  /** Where the server should look for content that is offered to it. */
  public final RecentFiles recentFiles = new RecentFiles();

  private final Connector connector;
  private final Operations operations;
  private final AtomicLong numbers = new AtomicLong();
  private final Queue<Request<Reply.Done>> untold = new ConcurrentLinkedQueue<>();
  private volatile EarlierChanges earlier = EarlierChanges.NONE;
  private volatile long gaveUpAt = -1;
  private volatile long trustedDownUntil;
  private volatile Reply.Space lastSpace = new Reply.Space(Blocks.PAGE, 0, 0, 0, 0, 0);

  public Remote(Connector connector) {
    this.connector = connector;
    this.operations = new Operations(connector.session());
  }

  /** Whether the error leaves open if the server did what was asked. */
  public static boolean isUnanswered(FsException e) {
    return e.is(Errno.EHOSTDOWN, Errno.EINTR, Errno.ENOTCONN);
  }

  public Operations operations() {
    return operations;
  }

  /** Says that there may be a journal, whose sender tells the server when the mount is ready. */
  public void askForWriteBack() {
    connector.asksForWriteBack = true;
  }

  public boolean speaksWriteBack() {
    Link link = connector.link();
    return link != null && link.speaksWriteBack();
  }

  /** Whether the server can do this. False while there is no link. */
  public boolean has(Capability capability) {
    Link link = connector.link();
    return link != null && link.has(capability);
  }

  /** Has calls wait for these changes where they depend on them. */
  public void waitFor(EarlierChanges changes) {
    earlier = changes;
  }

  /**
   * Returns when the server has applied or refused every earlier change. Call it before building a
   * request that depends on those, since they may change its files' ids and paths.
   */
  public void awaitEarlierChanges() {
    earlier.awaitAll();
  }

  public Clock clock() {
    return connector.clock;
  }

  /** A number that is new in this session, for a hold or a stage. */
  public long nextNumber() {
    return numbers.incrementAndGet();
  }

  public Executor workers() {
    return connector.workers;
  }

  public <R extends Reply> Answer<R> call(Request<R> request) {
    return call(Request.Lane.CONTROL, request);
  }

  public <R extends Reply> Answer<R> call(Request.Lane lane, Request<R> request) {
    return call(lane, request, () -> {});
  }

  /** {@code beforeSending} runs before each try, and may throw to prevent it. */
  public <R extends Reply> Answer<R> call(
      Request.Lane lane, Request<R> request, Runnable beforeSending) {
    earlier.awaitMoves();
    long start = clock().millis();
    while (true) {
      Link link = awaitLink(start);
      await(link.usable, start);
      beforeSending.run();
      try {
        return await(link.send(lane, request), start);
      } catch (FsException e) {
        if (!e.is(Errno.ENOTCONN, Errno.EUSERS)) {
          throw e;
        }
        Threads.sleep(e.is(Errno.EUSERS) ? POLL_MILLIS : 1);
        Signals.check(false);
      }
    }
  }

  /** Applies a mutation once, behind all earlier changes. Kept because it is released. */
  public Answer<Reply.Changed> mutate(Function<Request.Op, Request<Reply.Changed>> mutation) {
    earlier.awaitAll();
    Request.Op op = operations.begin();
    try {
      return call(mutation.apply(op));
    } finally {
      operations.end(op);
    }
  }

  /** Sends once, without waiting. The result fails with ENOTCONN if there is no link. */
  public <R extends Reply> CompletableFuture<Answer<R>> send(
      Request.Lane lane, Request<R> request) {
    Link link = connector.link();
    return link == null
        ? CompletableFuture.failedFuture(new FsException(Errno.ENOTCONN, "not connected"))
        : link.send(lane, request);
  }

  /** The link, once the server's paths are ours, for requests that are sent once; or null. */
  public @Nullable Link linkAfterMoves() {
    earlier.awaitMoves();
    Link link = connector.link();
    return link != null && link.usable.isDone() ? link : null;
  }

  /** Why the connected server gives this mount no leases, if it has said so. */
  public Optional<String> whyNoLeases() {
    return Optional.ofNullable(connector.latestLink())
        .map(link -> link.server().whyNoLeases())
        .filter(why -> !why.isEmpty());
  }

  /** Whether the server knows the requests for whole trees. */
  public boolean speaksTrees() {
    Link link = connector.link();
    return link != null && link.speaksTrees();
  }

  /** Gives back a hold or a stage, behind the transfers under way. Does not wait. */
  public void tell(Request<Reply.Done> request) {
    Link link = connector.link();
    if (link == null) {
      untold.add(request);
      return;
    }
    Threads.letRun(
        link.sendUncounted(Request.Lane.BULK, request)
            .whenComplete(
                (done, failure) -> {
                  if (failure != null && isUnanswered(Link.errorOf(failure))) {
                    untold.add(request);
                  }
                }));
  }

  /** Repeats what a lost link has swallowed. The session outlives it, with all that it holds. */
  public void tellAgain() {
    for (int left = isConnected() ? untold.size() : 0; left > 0; left--) {
      tell(untold.remove());
    }
  }

  /** Waits for something that the server's answer will complete. */
  public <T> T await(CompletableFuture<T> result) {
    return await(result, clock().millis());
  }

  private <T> T await(CompletableFuture<T> result, long start) {
    while (true) {
      try {
        return result.get(POLL_MILLIS, TimeUnit.MILLISECONDS);
      } catch (TimeoutException e) {
        checkPatience(start);
      } catch (ExecutionException e) {
        throw Link.errorOf(e);
      } catch (InterruptedException e) {
        throw Threads.interrupted();
      }
    }
  }

  /** Waits until a request could be sent. */
  public void awaitConnection() {
    awaitLink(clock().millis());
  }

  /**
   * Waits until there is a link, for a caller that waits for the server even while the mount works
   * offline.
   */
  public void awaitReturn() {
    long start = clock().millis();
    while (connector.link() == null) {
      connector.hurry();
      if (connector.awaitLink(POLL_MILLIS) == null) {
        requireWelcome();
        checkPatience(start);
      }
    }
  }

  private Link awaitLink(long start) {
    Link link = connector.link();
    if (link != null && !hasGivenUp()) {
      return link;
    }
    if (earlier.worksOffline()
        || hasGivenUp()
        || connector.isRefused()
        || clock().millis() - connector.lastHeard() > connector.timeoutMillis()) {
      if (isDown()) {
        throw unreachable();
      }
    }
    while ((link = connector.awaitLink(POLL_MILLIS)) == null) {
      requireWelcome();
      checkPatience(start);
    }
    return link;
  }

  private void checkPatience(long start) {
    long now = clock().millis();
    long silence = now - Math.max(start, connector.lastHeard());
    if (connector.isClosed()) {
      throw new FsException(Errno.EHOSTDOWN, "the mount is ending");
    }
    if (connector.isRefused() && isDown()) {
      throw unreachable();
    }
    Signals.check(silence > slowMillis());
    if (silence > connector.timeoutMillis()) {
      boolean isNews = !hasGivenUp();
      gaveUpAt = now;
      Link link = connector.link();
      if (link != null) {
        link.close("no answer within the timeout");
        // After a change of network the old connections are dead, and a new one works at once.
        if (!isDown()) {
          return;
        }
      }
      if (isNews) {
        LOG.warn("{} is silent: calls that need it fail until it is back", connector.server());
      }
      throw unreachable();
    }
  }

  // More than the time between two heartbeats, which is at most a quarter of the timeout.
  private long slowMillis() {
    return SLOW_MILLIS + Math.min(connector.timeoutMillis() / 4, 2500);
  }

  /** Whether the server has been heard lately. */
  public boolean isAnswering() {
    return isConnected() && clock().millis() - connector.lastHeard() <= slowMillis();
  }

  private boolean hasGivenUp() {
    return gaveUpAt >= connector.lastHeard();
  }

  /**
   * Whether the server is unreachable, as of about now: so that what it last said is the best there
   * is. This gives a connection attempt a moment first, so that a mount that has just woken, or
   * whose server has just returned, serves nothing stale.
   */
  public boolean isDown() {
    long start = clock().millis();
    if (connector.link() != null) {
      return false;
    }
    if (start < trustedDownUntil || earlier.worksOffline()) {
      requireWelcome();
      return true;
    }
    boolean known = connector.lastFailure() != null || trustedDownUntil > connector.lastHeard();
    long deadline = start + (known || hasGivenUp() ? PROBE_MILLIS : FIRST_CHANCE_MILLIS);
    boolean tries = connector.hurry();
    while (tries && !connector.hasFailedSince(start) && clock().millis() < deadline) {
      if (connector.awaitLink(10) != null) {
        return false;
      }
    }
    requireWelcome();
    // A quick verdict is cheap to repeat. A slow one is reused, or every call would crawl.
    long now = clock().millis();
    trustedDownUntil = now + Math.min(1000, 5 + 3 * (now - start));
    return connector.link() == null;
  }

  /** Whether the server is unreachable, or has yet to get what was done while it was. */
  public boolean isOffline() {
    return earlier.checkOffline() || isDown();
  }

  /** Whether the mount started offline, and the server is still unreachable. */
  public boolean isDownSinceStart() {
    return connector.welcome() == null && isDown();
  }

  private void requireWelcome() {
    SetupException failure = connector.lastFailure();
    if (failure != null && failure.kind() == SetupException.Kind.KEY) {
      throw new FsException(Errno.EACCES, requireNonNull(failure.getMessage()));
    }
  }

  /** The error of a call that needs the server, while there is no link. */
  public FsException unreachable() {
    SetupException failure = connector.lastFailure();
    return new FsException(
        Errno.EHOSTDOWN,
        failure != null && connector.isRefused()
            ? requireNonNull(failure.getMessage())
            : connector.server() + " does not answer");
  }

  /** Why there is no link, if that is known. Asking cuts the pause after a refusal short. */
  public Optional<SetupException> problem() {
    if (connector.isRefused()) {
      connector.hurry();
    }
    return Optional.ofNullable(connector.lastFailure());
  }

  /** For how long a leased fact of this sequence number can be relied on; 0 if it cannot. */
  public long validMillis(long sequence) {
    Link link = connector.latestLink();
    return link == null || link.epoch() != Epoch.of(sequence) ? 0 : link.leaseMillis();
  }

  /** For how long the leases of the link in use still hold. */
  public long leaseMillis() {
    Link link = connector.latestLink();
    return link == null ? 0 : link.leaseMillis();
  }

  /** The number of the link in use, or 0. */
  public long epoch() {
    Link link = connector.link();
    return link == null ? 0 : link.epoch();
  }

  public boolean isConnected() {
    return connector.link() != null;
  }

  /** Runs the action on a worker when the link has ended. Null is the link in use, if any. */
  public void whenLost(@Nullable Link link, Runnable action) {
    Link watched = link != null ? link : connector.latestLink();
    if (watched != null) {
      Threads.letRun(watched.whenClosed().thenRunAsync(action, workers()));
    }
  }

  /** Starts over with a new link, after which both sides agree on what the mount holds. */
  public void reconnect(String why) {
    Link link = connector.link();
    if (link != null) {
      link.close(why);
    }
  }

  /** The export's room, at most a heartbeat old. Programs such as find ask on every run. */
  public Reply.Space space() {
    if (!isDown()) {
      Link link = connector.link();
      Reply.Space known = link == null ? null : link.space();
      lastSpace = known != null ? known : call(new Request.GetSpace()).reply();
    }
    return lastSpace;
  }

  public Duration roundTrip() {
    Link link = connector.link();
    return Duration.ofNanos(link == null ? 0 : link.roundTripNanos());
  }

  /**
   * Returns when this mount has heard of all earlier edits in the export, if the server can tell.
   */
  public void catchUp() {
    Link link = connector.link();
    try {
      if (link != null && link.has(Capability.CATCH_UP)) {
        await(link.sendUncounted(Request.Lane.CONTROL, new Request.CatchUp()));
      }
    } catch (FsException e) {
      // The next link starts with no leases, so it trusts nothing from before.
      if (!e.is(Errno.ENOTCONN, Errno.EHOSTDOWN)) {
        throw e;
      }
    }
  }

  /** Asks the server how many conflicts it keeps, but does not wait long. */
  public int countConflicts() {
    Link link = connector.link();
    if (link == null) {
      return 0;
    }
    waitBriefly(link.beat());
    return link.conflicts();
  }

  private static void waitBriefly(CompletableFuture<?> reply) {
    CountDownLatch done = new CountDownLatch(1);
    Threads.letRun(reply.whenComplete((result, failure) -> done.countDown()));
    Threads.await(done, SLOW_MILLIS);
  }

  /** Ends the session, so that no one waits for its leases. */
  @Override
  public void close() {
    waitBriefly(send(Request.Lane.CONTROL, new Request.Goodbye(operations.areSettled())));
    connector.close();
  }
}
