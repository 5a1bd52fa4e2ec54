package dev.larder.server.store;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.LockType;
import dev.larder.protocol.Mode;
import dev.larder.protocol.fence.Fences;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.server.session.SessionRegistry;
import dev.larder.server.support.ServerLimits;
import dev.larder.server.support.Spills;
import dev.larder.server.support.StateDir;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import java.util.OptionalLong;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Consumer;
import java.util.function.LongFunction;
import java.util.function.LongPredicate;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Keeps old versions readable for the mounts that still fetch them. For each such file there is a
 * directory of steps, named "from-to" by their stamps; each is the undo file of a publish, or empty
 * for a change of attributes. Nothing here is synced: a reader that misses a step gets ESTALE.
 *
 * <p>What {@code larder history} shows is something else, and is kept by {@code archive}.
 */
public final class History {
  /** One change of a file, and where its undo file is if it changed the content. */
  record Step(long to, Path file) {}

  private static final Logger LOG = LoggerFactory.getLogger(History.class);
  private static final Duration OLDEST_STEP = Duration.ofDays(1);

  /** Time for the readers of a server that died to hold their versions again. */
  private static final Duration FAILOVER = Duration.ofMillis(3L * ServerLimits.LEASE_MILLIS);

  /** How far the state directory's clock may be behind ours. */
  private static final Duration SKEW = Duration.ofMinutes(2);

  /** One hold of a file. It needs only the steps that are made after this time. */
  static final class Reader implements Held {
    private final Consumer<Reader> end;
    private volatile long since = Posix.now();

    private Reader(Consumer<Reader> end) {
      this.end = end;
    }

    /** Its version is older than the hold. */
    void needAllSteps() {
      since = 0;
    }

    @Override
    public void close() {
      end.accept(this);
    }
  }

  private final Path directory;
  private final Spills spills;
  private final @Nullable ClusterLocks shared;
  private final SessionRegistry registry;
  private final Map<Long, Set<Reader>> readers = new ConcurrentHashMap<>();

  public History(StateDir state, @Nullable ClusterLocks shared, SessionRegistry registry) {
    this.directory = state.directory("history");
    this.spills = state.spills();
    this.shared = shared;
    this.registry = registry;
  }

  /** Has the file's steps kept until the result is closed. */
  Reader hold(long id) {
    Held everywhere = shared == null ? () -> {} : shared.lock(id, LockType.READ);
    Reader reader =
        new Reader(
            ended -> {
              readers.computeIfPresent(
                  id, (unused, all) -> all.remove(ended) && all.isEmpty() ? null : all);
              everywhere.close();
            });
    readers.compute(
        id,
        (unused, others) -> {
          Set<Reader> all = others != null ? others : ConcurrentHashMap.newKeySet();
          all.add(reader);
          return all;
        });
    return reader;
  }

  /** An empty one, to add steps to. */
  OldBytes newOldBytes() {
    return new OldBytes(spills);
  }

  int descriptorsPerHold() {
    return shared == null ? 0 : 1;
  }

  /** Takes over a committed undo file, if a reader may need it. */
  public void keep(long id, long from, long to, Path undoFile) {
    addStep(id, from, to, step -> Disk.rename(undoFile, step));
  }

  /** Records that the stamp changed but the content did not. */
  void link(long id, long from, long to) {
    addStep(id, from, to, step -> Fd.open(step, Posix.O_WRONLY | Posix.O_CREAT).close());
  }

  /** The file's steps, by the stamp that each starts from. */
  Map<Long, Step> steps(long id) {
    Map<Long, Step> steps = new HashMap<>();
    for (String name : Disk.list(directoryOf(id))) {
      String[] stamps = name.split("-", -1);
      if (stamps.length == 2) {
        steps.put(
            Disk.idOf(stamps[0]).orElse(0),
            new Step(Disk.idOf(stamps[1]).orElse(0), directoryOf(id).resolve(name)));
      }
    }
    return steps;
  }

  /**
   * If a server has just given the file this stamp, the stamp at which its content last changed.
   * This is how servers on shared storage learn of each other's changes.
   */
  OptionalLong contentAt(long id, long stamp, Stat stat) {
    if (shared == null
        || !Mode.is(stat.mode(), Mode.FILE)
        || Posix.now() - stat.ctime() > FAILOVER.toNanos()) {
      return OptionalLong.empty();
    }
    Map<Long, Map.Entry<Long, Step>> arrivals = new HashMap<>();
    steps(id).entrySet().forEach(step -> arrivals.put(step.getValue().to, step));
    if (!arrivals.containsKey(stamp)) {
      return OptionalLong.empty();
    }
    long content = stamp;
    for (var step = arrivals.remove(content);
        step != null && Disk.stat(step.getValue().file).map(s -> s.size() == 0).orElse(false);
        step = arrivals.remove(content)) {
      content = step.getKey();
    }
    return OptionalLong.of(content);
  }

  /**
   * Deletes the steps that no reader needs. It passes over the files that {@code isBusy} names, and
   * takes an inode lock with {@code lockForWriting}.
   */
  public void prune(LongPredicate isBusy, LongFunction<Held> lockForWriting) {
    if (registry.isAwaiting()) {
      return;
    }
    for (long id : Disk.listIds(directory, "")) {
      boolean held = isHeld(id);
      if (held || (shared != null && !StateDir.idleFor(directoryOf(id), FAILOVER))) {
        Duration kept = held ? neededFor(id) : FAILOVER;
        steps(id).values().stream()
            .filter(step -> StateDir.idleFor(step.file, kept))
            .forEach(step -> Disk.delete(step.file));
      } else if (!isBusy.test(id)) {
        try (Held locked = lockForWriting.apply(id)) {
          if (!isHeld(id)) {
            Disk.delete(directoryOf(id));
          }
        }
      }
    }
  }

  // A log that is followed is always held, but each time in a newer version.
  Duration neededFor(long id) {
    long since =
        readers.getOrDefault(id, Set.of()).stream().mapToLong(it -> it.since).min().orElse(0);
    Duration age = Duration.ofNanos(Posix.now() - since).plus(SKEW);
    return shared != null || age.compareTo(OLDEST_STEP) > 0 ? OLDEST_STEP : age;
  }

  private boolean isHeld(long id) {
    return readers.containsKey(id) || (shared != null && shared.isLocked(id));
  }

  private void addStep(long id, long from, long to, Consumer<Path> create) {
    if (from == to || !(shared != null || readers.containsKey(id) || registry.isAwaiting())) {
      return;
    }
    try {
      Fences.pass();
      Files.createDirectories(directoryOf(id));
      create.accept(directoryOf(id).resolve(Disk.nameOf(from) + "-" + Disk.nameOf(to)));
    } catch (IOException | FsException e) {
      LOG.warn("cannot keep an old version for its readers: {}", e.getMessage());
    }
  }

  private Path directoryOf(long id) {
    return directory.resolve(Disk.nameOf(id));
  }
}
