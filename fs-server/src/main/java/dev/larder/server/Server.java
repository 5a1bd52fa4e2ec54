package dev.larder.server;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import dev.larder.protocol.Threads;
import dev.larder.protocol.time.Clock;
import dev.larder.server.support.Closer;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;

/** A running server. */
public final class Server implements Held {

  private static final long DRAIN_SECONDS = 5;
  private static final long HANDOVER_DRAIN_MILLIS = 300;

  private final Closer opened = new Closer();
  private final ExecutorService workers = Threads.pool("request");
  private final AtomicBoolean closed = new AtomicBoolean();
  private final Wiring.Running running;

  private Server(ServerConfig config, Access access, Clock clock) {
    try {
      running = new Wiring(config, access, clock, opened).listen(workers);
    } catch (RuntimeException | Error e) {
      opened.close();
      throw e;
    }
  }

  /** Undoes what a crash left half done, and then listens. */
  public static Server start(ServerConfig config) {
    return start(config, Clock.SYSTEM);
  }

  /** Starts a server that measures leases and deadlines by this clock. It may jump ahead. */
  public static Server start(ServerConfig config, Clock clock) {
    return start(config, new Access.ByKey(false), clock);
  }

  /** Starts a server that refuses every change, whatever the key. */
  public static Server startReadOnly(ServerConfig config) {
    return start(config, new Access.ByKey(true), Clock.SYSTEM);
  }

  static Server start(ServerConfig config, Access access, Clock clock) {
    requireExport(config);
    try {
      return new Server(config, access, clock);
    } catch (FsException e) {
      throw blamingPaths(e);
    }
  }

  static void requireExport(ServerConfig config) {
    if (!Files.isDirectory(config.export())) {
      throw new SetupException(
          SetupException.Kind.INPUT,
          Text.printable(config.export()) + " is not a directory: create it, or serve another");
    }
  }

  /** Says in the user's words that a step of the start failed on one of the directories. */
  static SetupException blamingPaths(FsException e) {
    return new SetupException(
        SetupException.Kind.INPUT, e.getMessage() + ": check the export and --state-dir");
  }

  public InetSocketAddress address() {
    return running.listener().address();
  }

  public ServerStats stats() {
    return running.stats().get();
  }

  /**
   * Stops for a successor, which completes whatever is cut short. Requests get a moment to finish,
   * and then {@code closeFence} keeps them from changing anything more. Returns when they have
   * ended.
   */
  void abandon(Runnable closeFence) {
    closed.set(true);
    running.listener().close();
    running.loop().awaitIdle(HANDOVER_DRAIN_MILLIS);
    closeFence.run();
    workers.shutdownNow();
    running.periodicTasks().close();
    running.loop().awaitIdle(Long.MAX_VALUE);
    opened.close();
  }

  /** Stops. The sessions stay in the registry, so that the next server honours their leases. */
  @Override
  public void close() {
    if (closed.getAndSet(true)) {
      return;
    }
    running.listener().close();
    running.periodicTasks().close();
    workers.shutdown();
    try {
      // Changes that are still running keep their descriptors, and the next server completes them.
      if (workers.awaitTermination(DRAIN_SECONDS, TimeUnit.SECONDS)) {
        opened.close();
      }
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    }
  }
}
