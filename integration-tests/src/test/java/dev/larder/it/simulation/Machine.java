package dev.larder.it.simulation;

import static java.util.Objects.requireNonNull;

import dev.larder.it.injvm.Driver;
import dev.larder.it.injvm.FaultyTransport;
import dev.larder.it.injvm.MountParts;
import dev.larder.it.injvm.OpenFile;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.Writing;
import dev.larder.proxy.remote.Dialer;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.util.Map;
import java.util.Random;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.locks.LockSupport;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;

/** A computer with one mount, whose cache outlasts its crashes. */
final class Machine {
  private static final long CACHE_BYTES = 48 << 20;
  private static final long POLL_NANOS = 500_000;
  private static final int POLLS_PER_DIAL = 40;

  final String name;
  final boolean writesBack;

  private final Writing writing;
  private final World world;
  private Path cache;
  private int boots;
  private volatile MountParts parts;
  private Innards innards;
  private Driver driver;
  private @Nullable OpenFile kept;

  Machine(World world, String name, Writing writing) {
    this.world = world;
    this.name = name;
    this.writing = writing;
    writesBack = writing != Writing.AT_CLOSE;
    cache = world.root.resolve(name);
    parts = newMount(true);
    innards = new Innards(parts);
    driver = new Driver(parts.fs);
  }

  private MountParts newMount(boolean online) {
    FaultyTransport network = new FaultyTransport(world::address);
    if (!online) {
      network.refuse();
    }
    return new MountParts(
        Dialer.withoutTls(network),
        network,
        world.clock,
        cache,
        CACHE_BYTES,
        writing,
        fs -> Innards.senderOf(fs).runInSteps(world.changesPerBatch()));
  }

  Program program() {
    return new Program(driver);
  }

  /** As a reader that stays, whose view of the file later opens may share. It ends the last one. */
  void keepOpen(String path) {
    if (kept != null) {
      kept.close();
    }
    kept = new Driver(parts.fs).open(path, Posix.O_RDONLY);
  }

  void forgetNodes() {
    driver.forgetNodes();
  }

  FaultyTransport network() {
    return parts.network;
  }

  Innards innards() {
    return innards;
  }

  long link() {
    return parts.remote.epoch();
  }

  /** Sends a heartbeat, and returns how long the lease then has to run. */
  long renewLease() {
    parts.remote.tellAgain();
    parts.remote.countConflicts();
    return leaseMillis();
  }

  long leaseMillis() {
    return parts.remote.leaseMillis();
  }

  long leaseTerm() {
    return requireNonNull(parts.connector.welcome()).leaseMillis();
  }

  void limitBatches(int changes) {
    Innards.senderOf(parts.fs).runInSteps(changes);
  }

  void awaitLinkAfter(long old) {
    dialUntil(() -> link() > old);
  }

  /** Gives the mount its network back, once it has noticed the loss. */
  void reconnect() {
    awaitNoLink();
    parts.network.restore();
    awaitLinkAfter(0);
  }

  void awaitNoLink() {
    while (link() != 0) {
      LockSupport.parkNanos(POLL_NANOS);
    }
  }

  /** Waits for a condition, and meanwhile has a mount that lacks a link dial without its pauses. */
  void dialUntil(BooleanSupplier condition) {
    for (int polls = 0; !condition.getAsBoolean(); polls++) {
      if (link() == 0 && parts.network.isWorking() && polls % POLLS_PER_DIAL == 0) {
        // Asking has it dial at once, unless it has just been refused by this clock.
        world.clock.advance(10);
        parts.remote.isDown();
      }
      LockSupport.parkNanos(POLL_NANOS);
    }
  }

  <R extends Reply> R ask(Request<R> request) {
    return parts.remote.call(request).reply();
  }

  /** As {@code larder sync}: throws if the server has refused anything. */
  void sync() {
    parts.fs.writeBack.syncAll((a, b, c, d) -> {});
  }

  /**
   * Ends the mount as a kill would. Its objects live on for a moment, so the next mount gets a copy
   * of the cache as it is now.
   *
   * @param powerLoss if present, draws how much of the journal's unsynced part is lost
   */
  void crash(@Nullable Random powerLoss) throws IOException {
    parts.network.refuse();
    Path next = world.root.resolve(name + ++boots);
    Map<Path, Long> unsynced = innards.copyCache(next);
    close();
    if (powerLoss == null) {
      // By its inode the next mount knows that it may take over this one's session.
      Files.move(cache.resolve("lock"), next.resolve("lock"), StandardCopyOption.ATOMIC_MOVE);
    } else {
      for (Map.Entry<Path, Long> file : unsynced.entrySet()) {
        loseTail(file.getKey(), file.getValue(), powerLoss);
      }
    }
    cache = next;
    kept = null;
  }

  private static void loseTail(Path file, long unsynced, Random random) throws IOException {
    long lost = (long) (unsynced * Math.min(1, 1.3 * random.nextDouble()));
    try (RandomAccessFile open = new RandomAccessFile(file.toFile(), "rw")) {
      long length = open.length();
      open.setLength(length - lost);
      if (random.nextBoolean()) {
        // The length was stored, and the data was not.
        open.setLength(length);
      }
    }
  }

  /** Returns when the mount has noticed that its network is gone. */
  void awaitOffline() {
    while (!parts.fs.writeBack.offline.refresh().isLocal()) {
      LockSupport.parkNanos(POLL_NANOS);
    }
  }

  void boot() {
    boot(true);
  }

  void boot(boolean online) {
    parts = newMount(online);
    innards = new Innards(parts);
    driver = new Driver(parts.fs);
  }

  /** Without a word to the server. */
  void close() {
    parts.network.refuse();
    parts.connector.close();
    parts.close();
    ((ExecutorService) parts.remote.workers()).shutdown();
  }
}
