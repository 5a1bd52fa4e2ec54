package dev.larder.server;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Threads;
import dev.larder.protocol.fence.Fences;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.KillTimer;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Tls;
import dev.larder.server.failover.ActiveLock;
import dev.larder.server.failover.ActivePeriod;
import dev.larder.server.net.Standby;
import dev.larder.server.support.ServerLimits;
import java.net.InetSocketAddress;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.CountDownLatch;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One of several servers of an export on a cluster filesystem. It stands by, refusing mounts, until
 * it gets the lock; then it serves as a restarted server does; and if it loses the lock it stands
 * by again.
 *
 * <p>While it is active, the kernel kills the process if that is frozen for a few seconds. Nothing
 * else could stop a thread that has checked the lock and is about to write.
 */
public final class FailoverServer implements Held {
  private static final Logger LOG = LoggerFactory.getLogger(FailoverServer.class);
  private static final long TRUST_MILLIS = ServerLimits.LEASE_MILLIS / 5;
  private static final long FROZEN_MILLIS = Math.max(1500, ServerLimits.LEASE_MILLIS * 3L / 10);
  private static final long POLL_MILLIS = 100;
  private static final long STOP_MILLIS = 3000;
  private static final ServerStats IDLE = new ServerStats(0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0);

  private final ServerConfig config;
  private final boolean readOnly;
  private final Standby standby;
  private final CountDownLatch stop = new CountDownLatch(1);
  private final CompletableFuture<Void> started = new CompletableFuture<>();
  private final Thread thread;
  private volatile @Nullable Turn turn;

  private FailoverServer(ServerConfig config, boolean readOnly) {
    this.readOnly = readOnly;
    standby = new Standby(config.listen(), Tls.forServer(config.key()));
    // With the port that was chosen, if any was to do.
    this.config =
        new ServerConfig(
            config.export(),
            config.stateDir(),
            standby.address(),
            config.key(),
            false,
            config.history());
    thread = Threads.start("failover", this::run);
  }

  /** Returns when it is serving, or has found that another server is the active one. */
  public static FailoverServer start(ServerConfig config, boolean readOnly) {
    if (config.sharedStorage()) {
      throw new SetupException(
          SetupException.Kind.INPUT, "--failover and --shared-storage do not mix: choose one");
    }
    Server.requireExport(config);
    try {
      Disk.createDirectories(config.stateDir());
    } catch (FsException e) {
      throw Server.blamingPaths(e);
    }
    FailoverServer server = new FailoverServer(config, readOnly);
    try {
      server.started.join();
      return server;
    } catch (CompletionException e) {
      server.close();
      throw e.getCause() instanceof RuntimeException cause ? cause : e;
    }
  }

  public InetSocketAddress address() {
    return config.listen();
  }

  /** The number of takeovers up to this server's, while it is the active one; else 0. */
  public long epoch() {
    Turn current = turn;
    return current != null && current.period.allows(0) ? current.lock.epoch() : 0;
  }

  /** They start again from 0 at each takeover. */
  public ServerStats stats() {
    Turn current = turn;
    return current == null ? IDLE : current.server.stats();
  }

  /** What there is while this server is the active one. */
  private record Turn(ActiveLock lock, ActivePeriod period, Server server) {}

  private void run() {
    String lastFailure = "";
    long pause = 0;
    while (!Threads.await(stop, pause)) {
      pause = POLL_MILLIS;
      try (ActiveLock lock = tryLock()) {
        if (lock != null) {
          serve(lock);
          // So that a server with a better link to the storage gets there first.
          pause = TRUST_MILLIS;
        }
        lastFailure = "";
        started.complete(null);
      } catch (RuntimeException | Error e) {
        if (started.completeExceptionally(e)) {
          return;
        }
        String failure = e instanceof SetupException ? "" + e.getMessage() : e.toString();
        if (!failure.equals(lastFailure)) {
          LOG.warn("cannot take over: {}", failure);
        }
        lastFailure = failure;
        pause = TRUST_MILLIS;
      }
      if (stop.getCount() > 0) {
        Threads.runLogged("standing by", standby::listen);
      }
    }
  }

  private @Nullable ActiveLock tryLock() {
    // A claim that this server cannot use would only make the next one wait.
    Server.requireExport(config);
    try {
      return ActiveLock.tryTake(config.stateDir(), TRUST_MILLIS + FROZEN_MILLIS);
    } catch (FsException e) {
      throw Server.blamingPaths(e);
    }
  }

  /** Returns when the lock is lost, or the server is to stop. */
  private void serve(ActiveLock lock) {
    if (Threads.await(stop, lock.waitMillis())) {
      return;
    }
    ActivePeriod period = new ActivePeriod(Clock.SYSTEM, TRUST_MILLIS);
    // Outside the fence, which it opens.
    Threads.start("lock-check", () -> keepChecking(lock, period));

    try (Held timer = new KillTimer(FROZEN_MILLIS);
        Held fenced = Fences.enter(period)) {
      Server server = Server.start(config, new Access.AsActive(readOnly, standby), period);
      turn = new Turn(lock, period, server);
      LOG.info(
          "this server is now the active one, in epoch {}; if it is frozen for {} ms, the kernel kills it",
          lock.epoch(),
          FROZEN_MILLIS);
      started.complete(null);
      awaitEnd(period);
      turn = null;
      server.abandon(period::end);
    } finally {
      period.end();
    }
    if (stop.getCount() == 0) {
      lock.markStopped();
    }
  }

  private void awaitEnd(ActivePeriod period) {
    boolean stopping = false;
    while (!stopping && !period.hasEnded()) {
      stopping = Threads.await(stop, POLL_MILLIS);
    }
  }

  private static void keepChecking(ActiveLock lock, ActivePeriod period) {
    try {
      do {
        period
            .check(lock::whyLost)
            .ifPresent(why -> LOG.warn("this server is no longer the active one: {}", why));
      } while (period.awaitNextCheck());
    } finally {
      period.end();
    }
  }

  /** Hands over to a standby. If the storage hangs, the lock stays until this process ends. */
  @Override
  public void close() {
    stop.countDown();
    Threads.join(thread, STOP_MILLIS);
    standby.close();
  }
}
