package dev.larder.it.simulation;

import dev.larder.it.injvm.ManualClock;
import dev.larder.protocol.Key;
import dev.larder.protocol.Threads;
import dev.larder.proxy.Writing;
import dev.larder.server.PlainServer;
import dev.larder.server.Server;
import dev.larder.server.ServerConfig;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CopyOnWriteArrayList;
import org.jspecify.annotations.Nullable;

/** A server and its mounts, on one clock that moves only when it is told to. */
final class World implements AutoCloseable {
  private static final Key KEY = Key.generate();

  final ManualClock clock = new ManualClock();
  final List<Machine> machines = new CopyOnWriteArrayList<>();
  final Path root;
  final Export export;

  private volatile @Nullable Server server;

  World(Path root, int writingBack, Writing writing) throws IOException {
    this.root = root;
    export = new Export(Files.createDirectories(root.resolve("export")));
    startServer();
    for (int i = 0; i < writingBack; i++) {
      machines.add(new Machine(this, "ABC".substring(i, i + 1), writing));
    }
    machines.add(new Machine(this, "plain", Writing.AT_CLOSE));
  }

  Optional<InetSocketAddress> address() {
    return Optional.ofNullable(server).map(Server::address);
  }

  void startServer() {
    InetSocketAddress anyPort = new InetSocketAddress(InetAddress.getLoopbackAddress(), 0);
    server =
        PlainServer.start(
            new ServerConfig(export.root(), root.resolve("state"), anyPort, KEY, false), clock);
  }

  void stopServer() {
    Server running = server;
    server = null;
    if (running != null) {
      running.close();
    }
  }

  /** Waits for a batch whose mount has gone. On this clock a lease term passes faster than that. */
  void awaitBatches() {
    for (int quiet = 0; quiet < 3; ) {
      Threads.sleep(1);
      boolean busy =
          Thread.getAllStackTraces().values().stream()
              .flatMap(Arrays::stream)
              .anyMatch(frame -> frame.getClassName().startsWith("dev.larder.server.batch."));
      quiet = busy ? 0 : quiet + 1;
    }
  }

  List<Machine> reachable() {
    return machines.stream().filter(machine -> machine.network().isWorking()).toList();
  }

  Machine witness() {
    return machines.get(machines.size() - 1);
  }

  long term() {
    return witness().leaseTerm();
  }

  /** Lets time pass, in which the mounts whose network works keep their leases. */
  void pass(long millis) {
    for (long left = millis; left > 0; left -= term() / 2) {
      long step = Math.min(left, term() / 2);
      for (Machine machine : reachable()) {
        while (machine.leaseMillis() < step + term() / 4) {
          machine.awaitLinkAfter(0);
          machine.renewLease();
        }
      }
      clock.advance(step);
    }
  }

  /** For a call that may be waiting for time to pass. It lets no lease lapse unless forced. */
  void nudge(boolean force) {
    if (force || reachable().stream().allMatch(machine -> machine.renewLease() > term() / 2)) {
      clock.advance(term() / 8);
    }
  }

  @Override
  public void close() {
    machines.forEach(Machine::close);
    stopServer();
  }
}
