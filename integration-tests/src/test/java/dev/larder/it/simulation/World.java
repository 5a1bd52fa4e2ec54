package dev.larder.it.simulation;

import dev.larder.it.injvm.ManualClock;
import dev.larder.protocol.Key;
import dev.larder.protocol.Limits;
import dev.larder.proxy.Writing;
import dev.larder.server.PlainServer;
import dev.larder.server.Server;
import dev.larder.server.ServerConfig;
import dev.larder.server.batch.Failpoint;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CopyOnWriteArrayList;
import org.jspecify.annotations.Nullable;

/** A server and its mounts, on one clock that moves only when it is told to. */
final class World implements AutoCloseable {
  static final List<String> WRITERS = List.of("A", "B", "C");

  /** The mount without write-back. */
  static final String WITNESS = "plain";

  private static final Key KEY = Key.generate();

  final ManualClock clock = new ManualClock();
  final List<Machine> machines = new CopyOnWriteArrayList<>();
  final Path root;
  final Export export;
  final Moments moments;
  final Trace trace;
  final BatchGate gate;
  private final Map<String, Integer> counts;
  private int changesPerBatch = Limits.BATCH_CHANGES;
  private int marks;

  private volatile @Nullable Server server;

  World(Path root, Writing writing, Trace trace, Map<String, Integer> counts) throws IOException {
    this.root = root;
    this.trace = trace;
    this.counts = counts;
    gate = new BatchGate(trace);
    Failpoint.listen(gate);
    export = new Export(Files.createDirectories(root.resolve("export")));
    moments = new Moments(export);
    Files.createDirectory(export.root().resolve(Export.OWN));
    Files.createFile(export.root().resolve(LockedFile.PATH));
    startServer();
    for (String name : WRITERS.subList(0, writing == Writing.OFFLINE ? 3 : 2)) {
      machines.add(new Machine(this, name, writing));
    }
    machines.add(new Machine(this, WITNESS, Writing.AT_CLOSE));
  }

  World(Path root, Writing writing) throws IOException {
    this(root, writing, new Trace(), new HashMap<>());
  }

  Machine machine(String name) {
    return machines.stream().filter(each -> each.name.equals(name)).findAny().orElseThrow();
  }

  void count(String what, int times) {
    counts.merge(what, times, Integer::sum);
  }

  int changesPerBatch() {
    return changesPerBatch;
  }

  void limitBatches(int changes) {
    changesPerBatch = changes;
    machines.forEach(machine -> machine.limitBatches(changes));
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

  /** Returns when all mounts have heard of the direct edits so far. The server hears in order. */
  void awaitNotices() throws IOException {
    String mark = "mark" + ++marks;
    List<Machine> listeners = reachable();
    listeners.forEach(machine -> machine.program().driver().list(Export.OWN));
    Files.createFile(export.root().resolve(Export.OWN).resolve(mark));
    for (Machine machine : listeners) {
      machine.dialUntil(() -> machine.program().driver().list(Export.OWN).contains(mark));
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

  @Override
  public void close() {
    machines.forEach(Machine::close);
    stopServer();
    Failpoint.listen(Failpoint.NONE);
  }
}
