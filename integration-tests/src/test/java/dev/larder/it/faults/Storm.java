package dev.larder.it.faults;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.file.StandardOpenOption.APPEND;
import static java.nio.file.StandardOpenOption.CREATE;
import static org.awaitility.Awaitility.await;

import com.google.gson.Gson;
import dev.larder.it.harness.Job;
import dev.larder.it.harness.LarderProcess;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import dev.larder.protocol.Threads;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import java.io.File;
import java.io.FileInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Collections;
import java.util.EnumMap;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Random;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.regex.Pattern;

/**
 * Four mounts, each with a program that reads and writes the same files, under a seeded series of
 * faults. The seed fixes the faults and each program's choices, but not their timing.
 */
final class Storm {
  enum Fault {
    KILL_SERVER(1, 2),
    KILL_MOUNT(2, 4),
    CUT_LINK(4, 2),
    CUT_ALL_LINKS(1, 1),
    RESET_LINK(4, 2),
    SILENCE_LINK(3, 3),
    ROAM(1, 2),
    SLOW_UPLINK(2, 2),
    FREEZE_MOUNT(2, 2);

    /** How many of every twenty faults are of this kind. */
    private final int share;

    private final int shareWithWriteBack;

    Fault(int share, int shareWithWriteBack) {
      this.shareWithWriteBack = shareWithWriteBack;
      this.share = share;
    }
  }

  private record Machine(Relay link, Mount mount, Job program, Absences absences) {}

  private static final int LEASE_MILLIS = 2000;

  private static final long SLOW_BITS_PER_SECOND = 1_000_000;
  private static final int EXTRA_KILLS = 30;
  private static final List<String> NAMES = List.of("a", "b", "c", "d");
  private static final Duration PATIENCE = Duration.ofSeconds(90);

  /** The server keeps a limited number of conflicts, so they are collected on the way. */
  private static final int FAULTS_PER_COLLECTION = 50;

  // Reading from the cache while offline may be stale by design, so these mounts refuse to.
  private static final Launch MOUNT =
      Launch.with("--when-offline", "fail", "--timeout", "3", "--cache-size", "32M");

  private final Rig rig;
  private final Random random;
  private final Server server;
  private final Path histories;
  private final List<Machine> machines = new ArrayList<>();
  private final Map<Machine, CompletableFuture<Void>> lasting = new HashMap<>();
  private final Set<String> conflicts = new HashSet<>();
  private final Map<Fault, Integer> injected = new EnumMap<>(Fault.class);
  private final boolean writeBack;
  private final List<Job> watchers = new ArrayList<>();
  private final List<Event> restarts = new ArrayList<>();

  Storm(Rig rig, long seed, Path histories, boolean writeBack) {
    this.writeBack = writeBack;
    this.rig = rig;
    this.histories = histories;
    random = new Random(seed);
    server = rig.serve("server", Launch.DEFAULT.andLease(Duration.ofMillis(LEASE_MILLIS)));
    rig.dir("server-export/storm");
    worker(server.export(), "setup", "first").await(PATIENCE).ok();
    for (String name : NAMES) {
      Relay link = rig.relay(server.port());
      Launch launch = writeBack ? MOUNT.andFlags("--write-back") : MOUNT;
      Mount mount = rig.mount(name, link.address(), server.keyFile(), launch);
      Absences absences = new Absences(mount, Duration.ofMillis(LEASE_MILLIS));
      if (writeBack) {
        // So that changes stay in the journal for a moment.
        link.roundTrip(Duration.ofMillis(10));
      }
      Job program = worker(mount.dir(), name, "" + random.nextLong());
      machines.add(new Machine(link, mount, program, absences));
    }
    if (writeBack) {
      watchers.add(worker(server.export(), Checker.WATCHER, "watch"));
    }
  }

  /**
   * Injects this many faults. Any but a cut, a reset or a kill of the server lasts while the next
   * faults strike.
   */
  // A file named "stop" beside the histories ends a long run early, and it is still checked.
  void rage(int faults) throws InterruptedException, IOException {
    List<Fault> deck = new ArrayList<>();
    for (int done = 1; done <= faults && !Files.exists(histories.resolve("stop")); done++) {
      if (deck.isEmpty()) {
        for (Fault fault : Fault.values()) {
          deck.addAll(
              Collections.nCopies(writeBack ? fault.shareWithWriteBack : fault.share, fault));
        }
        Collections.shuffle(deck, random);
      }
      Collections.shuffle(machines, random);
      Machine victim = awaitSuccessOnOneOf(machines);
      Thread.sleep(random.nextInt(writeBack ? 600 : 100));
      inject(deck.remove(0), victim);
      if (done % FAULTS_PER_COLLECTION == 0) {
        collectConflicts();
        machines.forEach(machine -> awaitSuccessOnOneOf(List.of(machine)));
      }
    }
    // The kills of a short run may all have missed.
    for (int kills = 0; writeBack && kills < EXTRA_KILLS; kills++) {
      lasting.values().forEach(CompletableFuture::join);
      if (killsWithPendingChanges() > 0) {
        break;
      }
      Collections.shuffle(machines, random);
      inject(Fault.KILL_MOUNT, awaitSuccessOnOneOf(machines));
    }
  }

  /** Stops the programs, reads everything everywhere, and returns the whole history. */
  List<Event> settle() throws IOException {
    machines.forEach(machine -> awaitSuccessOnOneOf(List.of(machine)));
    machines.forEach(machine -> machine.program.closeInput());
    machines.forEach(machine -> machine.program.await(PATIENCE).ok());
    if (writeBack) {
      for (Machine machine : machines) {
        worker(machine.mount.dir(), machine.mount.name(), "sync").await(PATIENCE).ok();
      }
      watchers.forEach(Job::closeInput);
      watchers.forEach(watcher -> watcher.await(PATIENCE).ok());
    }
    Litter.awaitNone(server);
    for (Machine machine : machines) {
      worker(machine.mount.dir(), machine.mount.name(), "final").await(PATIENCE).ok();
    }
    worker(server.export(), Checker.EXPORT, "final").await(PATIENCE).ok();
    collectConflicts();
    Gson gson = new Gson();
    List<Event> history = new ArrayList<>(restarts);
    for (Path file : Litter.filesUnder(histories)) {
      if (file.toString().endsWith(".history")) {
        Files.readAllLines(file).forEach(line -> history.add(gson.fromJson(line, Event.class)));
      }
    }
    history.addAll(undonePublishes());
    return history;
  }

  private List<Event> undonePublishes() {
    Instant origin = Instant.now().minusNanos(System.nanoTime());
    return Pattern.compile("(?m)^(\\S+) .* undid an interrupted publish of storm/(.*)$")
        .matcher(server.log())
        .results()
        .map(
            line -> {
              long time = Duration.between(origin, Instant.parse(line.group(1))).toNanos();
              return new Event(
                  Event.Kind.UNDONE, "server", line.group(2), time, time, List.of(), null, null);
            })
        .toList();
  }

  Set<String> conflicts() {
    return conflicts;
  }

  /** A mount's name for each lock that it has reported as lapsed. */
  List<String> lapses() {
    List<String> names = new ArrayList<>();
    for (Machine machine : machines) {
      machine
          .mount
          .log()
          .lines()
          .filter(line -> line.matches(".*WARN +a lock on .* lapsed with the lease"))
          .forEach(line -> names.add(machine.mount.name()));
    }
    return names;
  }

  /** None without write-back, where a lost session excuses nothing. */
  List<Absence> absences() {
    return writeBack
        ? machines.stream().flatMap(machine -> machine.absences.all().stream()).toList()
        : List.of();
  }

  long killsWithPendingChanges() {
    return machines.stream().mapToLong(each -> each.absences.killsWithPendingChanges()).sum();
  }

  Map<Fault, Integer> injected() {
    return injected;
  }

  void saveLogs() throws IOException {
    Files.writeString(histories.resolve("server.log"), server.log());
    Files.write(
        histories.resolve("absences.log"), absences().stream().map(Absence::toString).toList());
    for (Machine machine : machines) {
      Files.writeString(histories.resolve(machine.mount.name() + ".log"), machine.mount.log());
    }
  }

  private void inject(Fault fault, Machine victim) throws IOException {
    // Some outlast the lease and the mounts' time limit, and some do not.
    boolean isLong = random.nextInt(writeBack ? 2 : 4) == 0;
    int millis = random.nextInt(isLong ? 2 * LEASE_MILLIS : LEASE_MILLIS / 4);
    String note = "%d %s %s %d%n".formatted(System.nanoTime(), fault, victim.mount.name(), millis);
    Files.writeString(histories.resolve("faults.log"), note, CREATE, APPEND);
    switch (fault) {
      case KILL_SERVER -> {
        // A mount cannot start without its server.
        lasting.values().forEach(CompletableFuture::join);
        long killed = System.nanoTime();
        kill(server);
        server.start();
        restarts.add(
            new Event(
                Event.Kind.RESTART,
                "server",
                "",
                killed,
                System.nanoTime(),
                List.of(),
                null,
                null));
      }
      case KILL_MOUNT -> {
        // A silence lets changes pile up behind the batch that is under way.
        if (writeBack && !isLong) {
          victim.link.silence();
          Threads.sleep(millis);
        }
        long killed = System.nanoTime();
        kill(victim.mount);
        victim.link.heal();
        endAfter(
            0,
            victim,
            () -> {
              victim.mount.start();
              victim.absences.restartedSince(killed);
            });
      }
      case CUT_LINK -> victim.link.cut();
      case CUT_ALL_LINKS ->
          machines.stream().filter(this::isFreeOfFaults).forEach(machine -> machine.link.cut());
      case SILENCE_LINK -> {
        victim.link.silence();
        healAfter(millis, victim, victim.link::heal);
      }
      case RESET_LINK -> victim.link.reset();
      case ROAM -> {
        victim.link.roam();
        // The mount finds out within a lease term. The server's ends stay open until a later cut.
        healAfter(LEASE_MILLIS, victim, () -> {});
      }
      case SLOW_UPLINK -> {
        victim.link.slowUplink(SLOW_BITS_PER_SECOND);
        endAfter(millis, victim, victim.link::fastUplink);
      }
      case FREEZE_MOUNT -> {
        victim.mount.pause();
        healAfter(millis, victim, victim.mount::resume);
      }
    }
    injected.merge(fault, 1, Integer::sum);
  }

  private static void kill(LarderProcess process) {
    if (!process.isAlive()) {
      throw new AssertionError(process.name() + " has ended by itself");
    }
    process.kill();
    process.awaitExit();
  }

  private void healAfter(int millis, Machine victim, Runnable heal) {
    long start = System.nanoTime();
    endAfter(
        millis,
        victim,
        () -> {
          victim.absences.stalledSince(start);
          heal.run();
        });
  }

  private void endAfter(int millis, Machine victim, Runnable end) {
    lasting.put(
        victim,
        CompletableFuture.runAsync(
            end,
            CompletableFuture.delayedExecutor(
                millis, TimeUnit.MILLISECONDS, task -> new Thread(task).start())));
  }

  /** A fault on an idle mount would prove nothing, and a mount that never heals is a failure. */
  private Machine awaitSuccessOnOneOf(List<Machine> candidates) {
    Map<Machine, Long> from = new HashMap<>();
    candidates.forEach(machine -> from.put(machine, historyOf(machine).length()));
    return await("a mount working again")
        .atMost(PATIENCE)
        .pollInterval(Duration.ofMillis(20))
        .pollInSameThread()
        .until(
            () ->
                candidates.stream()
                    .filter(this::isFreeOfFaults)
                    .filter(machine -> hasSucceededSince(machine, from.get(machine)))
                    .findFirst(),
            Optional::isPresent)
        .orElseThrow();
  }

  private boolean isFreeOfFaults(Machine machine) {
    if (lasting.containsKey(machine) && lasting.get(machine).isDone()) {
      lasting.remove(machine).join();
    }
    return !lasting.containsKey(machine);
  }

  private boolean hasSucceededSince(Machine machine, long offset) {
    try (InputStream in = new FileInputStream(historyOf(machine))) {
      in.skipNBytes(offset);
      return new String(in.readAllBytes(), ISO_8859_1).contains("ACKNOWLEDGED");
    } catch (IOException notStartedYet) {
      return false;
    }
  }

  private File historyOf(Machine machine) {
    return histories.resolve(machine.mount.name() + ".history").toFile();
  }

  // On a busy machine the collector's own short lease may run out. It then goes on in a new
  // session.
  private void collectConflicts() {
    await("the conflicts")
        .atMost(PATIENCE)
        .pollInSameThread()
        .ignoreExceptions()
        .untilAsserted(this::takeConflicts);
  }

  private void takeConflicts() {
    try (Client client = new Client(server)) {
      for (Reply.Conflict conflict : client.call(new Request.ListConflicts()).conflicts()) {
        byte[] start = client.call(new Request.ReadConflict(conflict.id(), 0)).data();
        conflicts.add(new String(start, ISO_8859_1).split(" ", 2)[0]);
        client.call(new Request.DropConflict(conflict.id()));
      }
    }
  }

  private Job worker(Path root, String name, String seed) {
    String program = writeBack ? "storm_write_back.py" : "storm_worker.py";
    Path script = Rig.root().resolve("integration-tests/src/test/python").resolve(program);
    Path history = histories.resolve(name + ".history");
    return rig.shell()
        .spawn(List.of(Shell.PYTHON, "-B", "" + script, "" + root, name, seed, "" + history));
  }
}
