package dev.larder.proxy.remote;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Endpoint;
import dev.larder.protocol.Held;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import dev.larder.protocol.Threads;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Traffic;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.LongConsumer;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Keeps a link to one of the servers: connects, renews the lease, and connects again. */
public final class Connector implements Held {
  private static final Logger LOG = LoggerFactory.getLogger(Connector.class);
  private static final long LONGEST_PAUSE_MILLIS = 500;

  /** A refusal seldom ends by itself, so the pause after one starts long and grows. */
  private static final long SHORTEST_REFUSED_PAUSE_MILLIS = 2000;

  private static final long LONGEST_REFUSED_PAUSE_MILLIS = 60_000;

  /** How often the clock is read, which bounds how late a wake from suspend is noticed. */
  private static final long TICK_MILLIS = 100;

  private final List<Endpoint> servers;
  private final Dialer dialer;
  private final Pacer pacer;
  private final long timeoutMillis;
  private final long session;
  private final long predecessor;
  private final LongConsumer checkExport;
  final ExecutorService workers = Threads.pool("worker");
  final Clock clock;
  final LongAdder requests = new LongAdder();
  volatile boolean asksForWriteBack;

  /** Whether a session has begun that has had no usable link yet. */
  private volatile boolean hasLapsed;

  // This object's monitor is notified of every change.
  @GuardedBy("this")
  private int server;

  private long epochs;
  private volatile @Nullable Link link;
  private volatile Reply.@Nullable Welcome welcome;

  @GuardedBy("this")
  private @Nullable SetupException lastFailure;

  @GuardedBy("this")
  private long failedAttemptStart;

  @GuardedBy("this")
  private long lastHeard;

  @GuardedBy("this")
  private boolean hurry;

  /** Whether every server has turned the mount away, for its key or its export. */
  @GuardedBy("this")
  private boolean refused;

  private volatile boolean closed;

  /**
   * @param predecessor the session of an earlier process with this cache, or 0
   * @param checkExport throws {@link SetupException} for an export that is not this mount's
   */
  public Connector(
      List<Endpoint> servers,
      Dialer dialer,
      Duration timeout,
      long session,
      long predecessor,
      LongConsumer checkExport) {
    this(servers, dialer, timeout, session, predecessor, checkExport, Clock.SYSTEM);
  }

  public Connector(
      List<Endpoint> servers,
      Dialer dialer,
      Duration timeout,
      long session,
      long predecessor,
      LongConsumer checkExport,
      Clock clock) {
    this.clock = clock;
    lastHeard = clock.millis();
    this.servers = servers;
    this.dialer = dialer;
    pacer = new Pacer(dialer::limit, clock);
    this.timeoutMillis = timeout.toMillis();
    this.session = session;
    this.predecessor = predecessor;
    this.checkExport = checkExport;
    // A random first choice spreads mounts over the servers.
    server = ThreadLocalRandom.current().nextInt(servers.size());
  }

  public void start(Events events) {
    Threads.start("connector", () -> run(events));
  }

  /** Waits until one server has accepted the mount, or each has been tried and none takes over. */
  public synchronized void awaitFirstLink() {
    long start = clock.millis();
    while (link == null && welcome == null) {
      if (lastFailure != null
          && (!Dialer.isFromStandby(lastFailure)
              || clock.millis() - start > Dialer.TAKEOVER_MILLIS)) {
        throw lastFailure;
      }
      Threads.waitOn(this, 1000);
    }
  }

  private void run(Events events) {
    long pause = 10;
    while (!closed) {
      long start = clock.millis();
      try {
        Link next = connectToAny(events);
        String why = next.whenClosed().join();
        synchronized (this) {
          link = null;
          lastHeard = next.lastHeard();
          notifyAll();
        }
        if (!closed) {
          LOG.warn("lost {} ({}); reconnecting", server(), Text.printable(why));
        }
        passOverIfSilent(next);
        if (clock.millis() - start > 1000) {
          pause = 10;
          continue;
        }
      } catch (SetupException e) {
        noteFailure(e, start);
      } catch (RuntimeException | Error e) {
        Threads.runLogged("connecting", () -> startOver(e, start));
      }
      synchronized (this) {
        pause =
            refused
                ? Math.max(
                    SHORTEST_REFUSED_PAUSE_MILLIS, Math.min(LONGEST_REFUSED_PAUSE_MILLIS, pause))
                : Math.min(LONGEST_PAUSE_MILLIS, pause);
        if ((refused || !hurry) && !closed) {
          Threads.waitOn(this, pause);
        }
        hurry = false;
      }
      pause *= 2;
    }
  }

  // Waiting for a frozen server's greeting could use up the time to reclaim locks from the next.
  private synchronized void passOverIfSilent(Link lost) {
    if (clock.millis() - lost.lastHeard()
        > Math.min(lost.welcome().leaseMillis(), timeoutMillis) / 2) {
      server = (server + 1) % servers.size();
    }
  }

  // This thread must outlive any failure, or no call would ever get a link again.
  private synchronized void startOver(Throwable failure, long attemptStart) {
    Link current = link;
    link = null;
    refused = false;
    if (current != null) {
      current.close(failure.toString());
    }
    noteFailure(
        new SetupException(SetupException.Kind.UNREACHABLE, "cannot connect: " + failure),
        attemptStart);
  }

  private synchronized void noteFailure(SetupException e, long attemptStart) {
    boolean news = lastFailure == null || lastFailure.kind() != e.kind();
    if (news && welcome != null && !closed) {
      LOG.warn(e.getMessage());
    }
    lastFailure = e;
    failedAttemptStart = attemptStart;
    notifyAll();
  }

  private Link connectToAny(Events events) {
    SetupException failure = null;
    boolean allRefused = true;
    for (int tries = 0; tries < servers.size(); tries++) {
      try {
        return connect(server(), events);
      } catch (SetupException e) {
        failure = failure == null || Dialer.weightOf(e) > Dialer.weightOf(failure) ? e : failure;
        allRefused &= e.kind() == SetupException.Kind.KEY || e.kind() == SetupException.Kind.INPUT;
        synchronized (this) {
          server = (server + 1) % servers.size();
        }
      }
    }
    synchronized (this) {
      refused = allRefused;
    }
    throw requireNonNull(failure);
  }

  private Link connect(Endpoint endpoint, Events events) {
    long epoch = ++epochs;
    dialer.prepare(endpoint);
    long dialed = clock.millis();
    long dead = welcome == null ? predecessor : 0;
    Dialer.Greeted control = dialer.dialNewest(endpoint, session, epoch, dead);
    int protocol = control.server().protocol();
    Link next =
        new Link(
            epoch,
            control.server(),
            standingOf(control.welcome()),
            dialed,
            events,
            workers,
            requests,
            pacer,
            clock);
    try {
      next.open(Request.Lane.CONTROL, control::connection);
      checkExport.accept(control.welcome().export());
      for (Request.Lane lane : List.of(Request.Lane.DEMAND, Request.Lane.BULK)) {
        next.open(
            lane, () -> dialer.dial(endpoint, protocol, session, epoch, lane, 0).connection());
      }
      Threads.start("heartbeat", () -> keepAlive(next));
      // After its restart, the server lets us read what lacks other mounts' journals until we are
      // ready.
      if (welcome == null || next.welcome().standing() != Reply.Standing.RECLAIM) {
        next.usable.complete(null);
      }
      if (welcome != null) {
        events.resume(next);
        sayReady(next, events.catchUp(next));
      } else if (next.speaksWriteBack() && dead != 0 && !asksForWriteBack) {
        // If the predecessor had write-back, other mounts wait for a journal. There is none.
        Threads.letRun(next.sendUncounted(Request.Lane.CONTROL, new Request.Ready()));
      }
    } catch (SetupException e) {
      next.close(e.toString());
      throw e;
    } catch (RuntimeException | Error e) {
      next.close(e.toString());
      throw new SetupException(SetupException.Kind.UNREACHABLE, endpoint + ": " + e.getMessage());
    }
    synchronized (this) {
      if (welcome != null) {
        boolean isNew = next.welcome().standing() == Reply.Standing.NEW;
        LOG.info("connected to {} again{}", endpoint, isNew ? ", in a new session" : "");
      }
      welcome = control.welcome();
      link = next;
      hasLapsed = false;
      lastFailure = null;
      refused = false;
      notifyAll();
    }
    if (closed) {
      next.close("unmounted");
    }
    return next;
  }

  private void sayReady(Link next, CompletableFuture<?> caughtUp) {
    Runnable say =
        () -> {
          next.call(new Request.Ready());
          next.usable.complete(null);
        };
    if (caughtUp.isDone()) {
      say.run();
    } else {
      Threads.letRun(
          caughtUp
              .handleAsync(
                  (done, failure) -> {
                    say.run();
                    return next;
                  },
                  workers)
              .exceptionally(
                  failure -> {
                    next.close(failure.toString());
                    return next;
                  }));
    }
  }

  // The server says only once that a session is new, and that link may break before it is ready.
  private Reply.Welcome standingOf(Reply.Welcome said) {
    hasLapsed |= said.standing() == Reply.Standing.NEW;
    return hasLapsed
        ? new Reply.Welcome(
            said.export(),
            said.root(),
            said.leaseMillis(),
            said.uid(),
            said.gid(),
            said.readOnly(),
            Reply.Standing.NEW)
        : said;
  }

  private void keepAlive(Link current) {
    try {
      beatUntilClosed(current);
    } finally {
      current.close("the heartbeat ended");
    }
  }

  private void beatUntilClosed(Link current) {
    long interval = Math.max(20, Math.min(current.welcome().leaseMillis(), timeoutMillis) / 4);
    long nextBeat = 0;
    while (!current.isClosed()) {
      if (current.leaseMillis() == 0) {
        current.close("no answer within the lease");
      } else if (clock.millis() >= nextBeat) {
        nextBeat = clock.millis() + interval;
        Threads.letRun(current.beat());
        current.checkLanes(Math.max(60_000, 2 * timeoutMillis));
      }
      Threads.sleep(Math.min(interval, TICK_MILLIS));
    }
  }

  /** The link, if there is one whose lease holds. */
  @Nullable Link link() {
    Link current = link;
    return current != null && current.leaseMillis() > 0 ? current : null;
  }

  /** The link even if its lease has run out. */
  @Nullable Link latestLink() {
    return link;
  }

  /** Waits a little for a link. */
  synchronized @Nullable Link awaitLink(long millis) {
    if (link() == null && !closed) {
      Threads.waitOn(this, millis);
    }
    return link();
  }

  /** Has the next attempt start now. Returns false if it is too soon after a refusal. */
  synchronized boolean hurry() {
    if (isRefused() && clock.millis() - failedAttemptStart < SHORTEST_REFUSED_PAUSE_MILLIS) {
      return false;
    }
    hurry = true;
    notifyAll();
    return true;
  }

  synchronized boolean isRefused() {
    return refused && lastFailure != null;
  }

  /** Why the last attempt failed, if none has worked since. */
  synchronized @Nullable SetupException lastFailure() {
    return lastFailure;
  }

  synchronized boolean hasFailedSince(long time) {
    return lastFailure != null && failedAttemptStart >= time;
  }

  synchronized long lastHeard() {
    Link current = link;
    return current == null ? lastHeard : current.lastHeard();
  }

  public synchronized Endpoint server() {
    return servers.get(server);
  }

  /** The latest server's greeting; null until one has answered. */
  public Reply.@Nullable Welcome welcome() {
    return welcome;
  }

  public Traffic traffic() {
    return dialer.traffic;
  }

  public long requests() {
    return requests.sum();
  }

  long session() {
    return session;
  }

  long timeoutMillis() {
    return timeoutMillis;
  }

  boolean isClosed() {
    return closed;
  }

  @Override
  public synchronized void close() {
    closed = true;
    Link current = link;
    if (current != null) {
      current.close("unmounted");
    }
    notifyAll();
  }
}
