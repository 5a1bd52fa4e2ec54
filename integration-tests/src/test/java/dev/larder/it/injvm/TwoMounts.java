package dev.larder.it.injvm;

import static java.util.Objects.requireNonNull;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Key;
import dev.larder.proxy.Writing;
import dev.larder.proxy.remote.Dialer;
import dev.larder.server.Server;
import dev.larder.server.ServerConfig;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.Random;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import java.util.logging.Level;
import java.util.logging.Logger;
import org.assertj.core.api.ThrowableAssert.ThrowingCallable;
import org.awaitility.Awaitility;
import org.jspecify.annotations.Nullable;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.io.TempDir;

/** Gives each test a new server with the mounts {@link #a} and {@link #b}, all on one clock. */
abstract class TwoMounts {
  static final int MIB = 1 << 20;

  private static final Key KEY = Key.generate();

  /** Held, or the logger would be collected with its level. */
  private static final Logger PRODUCT_LOG = Logger.getLogger("dev.larder");

  static {
    // The faults are deliberate, and the warnings about them would fill the build's output.
    PRODUCT_LOG.setLevel(Level.SEVERE);
  }

  final ManualClock clock = new ManualClock();
  Path export;
  JvmMount a;
  JvmMount b;

  @TempDir private Path root;
  private final List<JvmMount> mounts = new ArrayList<>();
  private final List<MountParts> toClose = new ArrayList<>();
  private final ExecutorService background = Executors.newCachedThreadPool();
  private volatile @Nullable Server server;

  @BeforeEach
  void start() throws IOException {
    export = Files.createDirectory(root.resolve("export"));
    startServer();
    a = mountWithCache(64 * MIB);
    b = mountWithCache(64 * MIB);
  }

  @AfterEach
  void stop() {
    for (MountParts parts : toClose) {
      parts.network.restore();
      parts.close();
    }
    stopServer();
    background.shutdownNow();
  }

  JvmMount mountWithCache(long bytes) {
    return mount(bytes, Writing.AT_CLOSE);
  }

  JvmMount mount(long cacheBytes, Writing writing) {
    FaultyTransport network =
        new FaultyTransport(() -> Optional.ofNullable(server).map(Server::address));
    MountParts parts =
        new MountParts(
            new Dialer(KEY, network),
            network,
            clock,
            root.resolve("cache" + mounts.size()),
            cacheBytes,
            writing,
            fs -> {});
    toClose.add(parts);
    JvmMount mount = new JvmMount(parts);
    mounts.add(mount);
    return mount;
  }

  void startServer() {
    InetSocketAddress anyPort = new InetSocketAddress(InetAddress.getLoopbackAddress(), 0);
    server =
        Server.start(new ServerConfig(export, root.resolve("state"), anyPort, KEY, false), clock);
  }

  void stopServer() {
    Server running = server;
    server = null;
    if (running != null) {
      running.close();
    }
  }

  /** Returns when every mount whose network works is connected to the new server. */
  void restartServer() {
    List<Long> oldLinks = mounts.stream().map(JvmMount::link).toList();
    stopServer();
    startServer();
    for (int i = 0; i < mounts.size(); i++) {
      if (mounts.get(i).network.isWorking()) {
        awaitLinkAfter(mounts.get(i), oldLinks.get(i));
      }
    }
  }

  void cutAndReconnect(JvmMount mount) {
    long old = mount.link();
    mount.network.cut();
    awaitLinkAfter(mount, old);
  }

  private static void awaitLinkAfter(JvmMount mount, long old) {
    await("a new link", () -> mount.link() > old);
  }

  long requestsServed() {
    return requireNonNull(server).stats().requests();
  }

  long locksOnServer() {
    return requireNonNull(server).stats().locks();
  }

  int conflicts() {
    return requireNonNull(server).stats().conflicts();
  }

  /** Moves the clock in steps, between which each mount whose network works renews its lease. */
  void pass(long millis) {
    long term = a.leaseTermMillis();
    long step = term / 4;
    for (long left = millis; left > 0; left -= step) {
      clock.advance(Math.min(left, step));
      for (JvmMount mount : mounts) {
        if (mount.network.isWorking()) {
          await("a renewed lease", () -> mount.renewLease() > term - step);
        }
      }
    }
  }

  /** Lets the leases of silent mounts run out, by the least time that does it. */
  void passLeaseTerm() {
    pass(a.leaseTermMillis() + 1);
  }

  /** Lets a term pass. The call must wait until just before its end, and then succeed. */
  void assertWaitsForOneTerm(Future<?> call) throws Exception {
    pass(a.leaseTermMillis() - 1);
    // A call that does not wait needs a moment to show it. One that does cannot end meanwhile.
    assertThatThrownBy(() -> call.get(200, TimeUnit.MILLISECONDS), "the call is still waiting")
        .isInstanceOf(TimeoutException.class);
    pass(2);
    call.get();
  }

  Future<?> inBackground(Runnable calls) {
    return background.submit(calls);
  }

  <T> Future<T> computeInBackground(Callable<T> calls) {
    return background.submit(calls);
  }

  /** The file's content on the server's disk. */
  String exported(String path) {
    try {
      return Files.readString(export.resolve(path));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  boolean isExported(String path) {
    return Files.exists(export.resolve(path));
  }

  static void await(String what, Callable<Boolean> condition) {
    Awaitility.await(what)
        .pollInSameThread()
        .pollDelay(Duration.ZERO)
        .pollInterval(Duration.ofMillis(2))
        .atMost(Duration.ofSeconds(60))
        .until(condition);
  }

  static void assertFails(int errno, ThrowingCallable call) {
    assertThatThrownBy(call)
        .isInstanceOfSatisfying(
            FsException.class, e -> assertThat(e.errno()).as(e.getMessage()).isEqualTo(errno));
  }

  /** Bytes that neither compress nor repeat, so that all of them have to travel. */
  static byte[] randomBytes(long seed, int length) {
    byte[] data = new byte[length];
    new Random(seed).nextBytes(data);
    return data;
  }
}
