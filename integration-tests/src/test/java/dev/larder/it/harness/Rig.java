package dev.larder.it.harness;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.time.Duration;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Stream;
import org.junit.jupiter.api.extension.AfterAllCallback;
import org.junit.jupiter.api.extension.AfterEachCallback;
import org.junit.jupiter.api.extension.BeforeAllCallback;
import org.junit.jupiter.api.extension.ExtensionContext;

/**
 * A scratch directory and everything started in it. Closing the rig kills its processes, unmounts
 * whatever is mounted below the directory, dead or alive, and deletes it.
 *
 * <p>With {@code @RegisterExtension}, a static rig lasts for the class and an instance rig for one
 * test; both print their logs when a test fails. Elsewhere, use try-with-resources.
 */
public final class Rig
    implements AutoCloseable, BeforeAllCallback, AfterEachCallback, AfterAllCallback {
  private static final Duration COMMAND_LIMIT =
      Duration.ofSeconds(Long.getLong("larder.commandSeconds", 90));

  /** Larder's processes check their assertions whenever this one does: in tests, not benchmarks. */
  public static final String JVM_OPTIONS =
      System.getenv().getOrDefault("LARDER_JAVA_OPTS", "")
          + (Rig.class.desiredAssertionStatus() ? " -ea" : "");

  private static final int LOG_TAIL_CHARS = 8_000;

  private final Path scratch;
  private final Map<String, String> environment = new HashMap<>();
  private final List<LarderProcess> processes = new CopyOnWriteArrayList<>();
  private final List<Job> jobs = new CopyOnWriteArrayList<>();
  private final List<Relay> relays = new CopyOnWriteArrayList<>();
  private final AtomicInteger jobNumber = new AtomicInteger();
  private final AtomicBoolean closed = new AtomicBoolean();
  private final Thread shutdownHook = new Thread(this::cleanUp);
  private volatile boolean outlivesTests;

  public Rig() {
    try {
      scratch = Files.createTempDirectory("larder-it").toRealPath();
      // Some tests run programs as other users.
      Files.setPosixFilePermissions(scratch, PosixFilePermissions.fromString("rwxr-xr-x"));
      for (String kind : List.of("CACHE", "CONFIG", "DATA", "STATE")) {
        environment.put("XDG_" + kind + "_HOME", dir("xdg/" + kind).toString());
      }
      Path runtime = dir("xdg/run");
      Files.setPosixFilePermissions(runtime, PosixFilePermissions.fromString("rwx------"));
      environment.put("XDG_RUNTIME_DIR", runtime.toString());
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    environment.put("LARDER_JAVA_OPTS", JVM_OPTIONS);
    environment.put("PATH", launcher().getParent() + ":" + System.getenv("PATH"));
    dir("jobs");
    Runtime.getRuntime().addShutdownHook(shutdownHook);
  }

  /** The checkout. */
  public static Path root() {
    return Path.of(System.getProperty("larder.root", ".")).toAbsolutePath().normalize();
  }

  public static Path launcher() {
    return root().resolve("bin/larder");
  }

  public Path scratch() {
    return scratch;
  }

  /** A directory in the scratch directory, created if it is missing. */
  public Path dir(String relative) {
    try {
      return Files.createDirectories(scratch.resolve(relative));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  public Shell shell() {
    return new Shell(this, Map.of(), COMMAND_LIMIT);
  }

  public Server serve(String name) {
    return serve(name, Launch.DEFAULT);
  }

  /** Serves NAME-export, with NAME-state and NAME.key beside it. */
  public Server serve(String name, Launch launch) {
    return serve(
        name,
        dir(name + "-export"),
        scratch.resolve(name + "-state"),
        scratch.resolve(name + ".key"),
        launch);
  }

  public Server serve(String name, Path export, Path stateDir, Path keyFile, Launch launch) {
    return started(new Server(this, name, export, stateDir, keyFile, launch));
  }

  public Mount mount(String name, Server server, String... flags) {
    return mount(name, server, Launch.with(flags));
  }

  public Mount mount(String name, Server server, Launch launch) {
    return mount(name, server.address(), server.keyFile(), launch);
  }

  /** Mounts on NAME, with the cache in NAME-cache. The address may be a relay's, or a list. */
  public Mount mount(String name, String address, Path keyFile, Launch launch) {
    return mount(name, address, keyFile, scratch.resolve(name + "-cache"), launch);
  }

  public Mount mount(String name, String address, Path keyFile, Path cacheDir, Launch launch) {
    return started(new Mount(this, name, address, keyFile, dir(name), cacheDir, launch));
  }

  /** A relay to a loopback port. */
  public Relay relay(int targetPort) {
    Relay relay = new Relay(targetPort);
    relays.add(relay);
    return relay;
  }

  public void printLogs() {
    for (LarderProcess process : processes) {
      String log = process.log();
      System.err.printf(
          "--- log of %s%n%s%n",
          process.name(), log.substring(Math.max(0, log.length() - LOG_TAIL_CHARS)));
    }
  }

  @Override
  public void afterEach(ExtensionContext context) {
    context.getExecutionException().ifPresent(failure -> printLogs());
    if (!outlivesTests) {
      close();
    }
  }

  @Override
  public void beforeAll(ExtensionContext context) {
    outlivesTests = true;
  }

  @Override
  public void afterAll(ExtensionContext context) {
    context.getExecutionException().ifPresent(failure -> printLogs());
    close();
  }

  @Override
  public void close() {
    cleanUp();
    Runtime.getRuntime().removeShutdownHook(shutdownHook);
  }

  Job spawn(List<String> command, Map<String, String> variables) {
    Map<String, String> all = new HashMap<>(environment);
    all.putAll(variables);
    Job job =
        new Job(command, all, scratch, scratch.resolve("jobs/" + jobNumber.incrementAndGet()));
    jobs.removeIf(earlier -> !earlier.isAlive());
    jobs.add(job);
    return job;
  }

  private <P extends LarderProcess> P started(P process) {
    processes.add(process);
    process.start();
    return process;
  }

  private void cleanUp() {
    if (closed.getAndSet(true)) {
      return;
    }
    // Mounts go first: that frees every program that is stuck in a call on them.
    processes.stream().filter(Mount.class::isInstance).forEach(LarderProcess::kill);
    jobs.forEach(Job::close);
    relays.forEach(Relay::close);
    for (Path point : MountTable.under(scratch)) {
      shell().with("POINT", point).run("umount -flc \"$POINT\" || fusermount -uz \"$POINT\"");
    }
    if (MountTable.under(scratch).isEmpty()) {
      // The jobs directory holds this command's own output.
      shell()
          .run(
              "chmod -R u+rwX . || true; find . -mindepth 1 -maxdepth 1 ! -name jobs"
                  + " -exec rm -rf --one-file-system {} +");
      deleteRemains();
    }
  }

  private void deleteRemains() {
    try (Stream<Path> remains = Files.walk(scratch)) {
      for (Path path : remains.sorted(Comparator.reverseOrder()).toList()) {
        Files.delete(path);
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
