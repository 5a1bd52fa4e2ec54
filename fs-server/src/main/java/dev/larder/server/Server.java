package dev.larder.server;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import dev.larder.protocol.Threads;
import dev.larder.protocol.time.Clock;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.util.List;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** A running server. */
public final class Server implements Held {
  private static final Logger LOG = LoggerFactory.getLogger(Server.class);
  private static final long DRAIN_SECONDS = 5;

  private final Store store;
  private final KeyRing keys;
  private final ExecutorService workers = Threads.pool("request");
  private final Dispatcher dispatcher;
  private final RequestLoop loop;
  private final Listener listener;
  private final Closer chores = new Closer();
  private final AtomicBoolean closed = new AtomicBoolean();

  private Server(ServerConfig config, Store store) {
    this.store = store;
    keys = new KeyRing(config.stateDir());
    dispatcher = new Dispatcher(store);
    loop = new RequestLoop(store, dispatcher, workers);
    listener = new Listener(config, store, keys, loop, workers);
    chores.add(Threads.every(KeyRing.POLL_MILLIS, "deadlines", this::enforceDeadlines));
    chores.add(Threads.every(500, "cleaning", () -> clean(config.sharedStorage())));
    chores.add(Threads.every(60_000, "retention", this::applyRetention));
  }

  /** Undoes what a crash left half done, and then listens. */
  public static Server start(ServerConfig config) {
    return start(config, Clock.SYSTEM);
  }

  /** The same, measuring leases and deadlines by this clock. It may jump ahead. */
  public static Server start(ServerConfig config, Clock clock) {
    if (!Files.isDirectory(config.export())) {
      throw new SetupException(
          SetupException.Kind.INPUT,
          Text.printable(config.export()) + " is not a directory: create it, or serve another");
    }
    Store store;
    try {
      store = new Store(config, clock);
    } catch (FsException e) {
      throw new SetupException(
          SetupException.Kind.INPUT, e.getMessage() + ": check the export and --state-dir");
    }
    try (Item root = store.export.root()) {
      if (!config.sharedStorage() && store.export.isOnNetwork(root.fd(), root.stat())) {
        LOG.warn("the export is on a network filesystem: no leases, so mounts ask on every use");
      }
      return new Server(config, store);
    } catch (RuntimeException e) {
      store.close();
      throw e;
    }
  }

  public InetSocketAddress address() {
    return listener.address();
  }

  public ServerStats stats() {
    return new ServerStats(
        store.sessions.all().size(),
        listener.connections(),
        loop.served.sum(),
        listener.traffic.sent(),
        listener.traffic.received(),
        dispatcher.publisher.publishes(),
        loop.refused.sum(),
        store.leases.count(),
        dispatcher.locks.count(),
        store.staging.bytes(),
        store.conflicts.count());
  }

  private void enforceDeadlines() {
    listener.dropStrangers();
    store.sessions.expelLapsed();
    List<Session> guests = store.sessions.all().stream().filter(s -> !s.grant.isOwner()).toList();
    List<Grant> valid = guests.isEmpty() ? List.of() : keys.grants();
    for (Session session : guests) {
      if (!valid.contains(session.grant)) {
        store.sessions.expel(session, "had its key revoked");
      }
    }
  }

  private void clean(boolean shared) {
    store.export.measureSpace();
    store.roster.prune();
    store.staging.prune(store.roster);
    dispatcher.holds.pruneLapsed();
    store.history.prune(store.guards);
    store.completeInterrupted();
    if (shared) {
      store.conflicts.recount();
    }
  }

  private void applyRetention() {
    store.conflicts.prune();
    store.receipts.prune();
  }

  /** Stops. The sessions stay on the roster, so that the next server honours their leases. */
  @Override
  public void close() {
    if (closed.getAndSet(true)) {
      return;
    }
    listener.close();
    chores.close();
    workers.shutdown();
    try {
      // Changes that are still running keep their descriptors, and the next server completes them.
      if (workers.awaitTermination(DRAIN_SECONDS, TimeUnit.SECONDS)) {
        store.close();
      }
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    }
  }
}
