package dev.larder.server.archive;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.HistoryLimits;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.UserRoom;
import dev.larder.protocol.wire.Sealed;
import dev.larder.server.support.Reserve;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Function;
import java.util.function.Predicate;
import java.util.function.ToLongFunction;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The log and the saved files on disk, and the bounds on them. */
public final class ArchiveStore implements Held {
  private static final Logger LOG = LoggerFactory.getLogger(ArchiveStore.class);

  /** Another format gets another directory. */
  private static final String DIRECTORY = "archive/1";

  private static final long SMALLEST_LOG = 64 << 10;

  /** It is read whole. */
  private static final long LARGEST_LOG = Math.min(64 << 20, Runtime.getRuntime().maxMemory() / 16);

  private static final long HOUR = Duration.ofHours(1).toNanos();

  /** Only a long write fills this much, and {@link #maintain} gives way in step with that. */
  private static final long AMPLE_ROOM = 8L << 30;

  final EventLog log;
  final SavedFiles files;
  final LastChanges lastChanges;
  final long filesystem;
  private final Path directory;
  private final Fd disk;
  private final UserRoom room;
  private final boolean shared;

  /** The time of the last event that could not be written, until the log says so. */
  private final AtomicLong unrecorded = new AtomicLong();

  private final AtomicInteger pauses = new AtomicInteger();
  private final CopyBudget copies = new CopyBudget();
  private volatile Settings settings;

  @GuardedBy("this")
  private long nextTrim;

  /** Between these times the last restore has saved what it replaced. */
  @GuardedBy("this")
  private long restoreBegan;

  @GuardedBy("this")
  private long restoreEnded;

  /** Without {@code limits}, those hold that were last {@linkplain #configure configured}. */
  public ArchiveStore(Path state, boolean shared, @Nullable HistoryLimits limits) {
    this.shared = shared;
    directory = state.resolve(DIRECTORY);
    disk = Fd.open(state, Posix.O_PATH);
    filesystem = disk.stat().filesystem();
    room = new UserRoom(disk);
    log = new EventLog(directory, shared);
    files = new SavedFiles(directory);
    lastChanges = new LastChanges(!shared);
    settings = Settings.of(HistoryLimits.DEFAULT);
    attempt(
        () -> {
          settings = Sealed.read(Settings.class, directory.resolve("settings")).orElse(settings);
          files.createDirectories();
          files.settleRemains(shared ? Duration.ofSeconds(1).toNanos() : 0);
        });
    if (limits != null) {
      attempt(() -> change(Settings.of(limits)));
    }
  }

  static SavedFiles filesIn(Path state) {
    return new SavedFiles(state.resolve(DIRECTORY));
  }

  /** Whether another server's log has any event at or below this path. It changes nothing. */
  static boolean mentions(Path state, String path) {
    return !Subtree.eventsOf(path, new EventLog(state.resolve(DIRECTORY), false).read()).isEmpty();
  }

  /** Changes the limits that are not 0, and turns history on or off in one directory. */
  public synchronized void configure(String top, Optional<Boolean> on, long ageNanos, long bytes) {
    Settings next =
        new Settings(
            ageNanos > 0 ? ageNanos : settings.ageNanos(),
            bytes > 0 ? bytes : settings.bytes(),
            settings.off());
    change(on.map(it -> next.turned(top, it)).orElse(next));
  }

  private synchronized void change(Settings next) {
    Settings old = settings;
    settings = next;
    nextTrim = 0;
    for (String top : old.off()) {
      if (next.isOn(top)) {
        append(List.of(Event.of(log.nextTime(), Event.Kind.GAP, "", top)));
      }
    }
    if (!next.equals(old)) {
      Disk.replace(directory.resolve("settings"), Sealed.seal(next), true);
    }
  }

  public boolean isOn(String path) {
    return settings.isOn(path);
  }

  /** The directories in which nothing is kept. */
  List<String> whereOff() {
    return settings.off();
  }

  public Duration age() {
    return Duration.ofNanos(settings.ageNanos());
  }

  public long usedBytes() {
    return files.bytes().get() + log.bytes();
  }

  /** It measures the disk, so it is next to nothing as soon as that is full. */
  public long limit() {
    return settings.limit(room.bytes() + usedBytes());
  }

  /** The most that one version, or all that one restore replaces, may take. */
  public static long largestWithin(long limit) {
    return limit / 4 * 3;
  }

  /** About what a saved file of this size takes. */
  public static long roomFor(long size) {
    return size == 0 ? 0 : SavedFiles.roomFor(Blocks.wholePages(size));
  }

  /** A time after every event so far, and before every later one. */
  public long now() {
    return log.nextTime();
  }

  /** A path on this disk at which a crash leaves nothing for long. */
  public Path scratch(String unique) {
    return files.scratch(unique);
  }

  /** Never fails: history must not keep anyone from working. */
  void append(List<Event> events) {
    boolean durable = events.stream().anyMatch(it -> it.hasFile() && !SavedFiles.nameSuffices(it));
    if (!attempt(() -> log.append(events, durable))) {
      unrecorded.set(log.nextTime());
    }
  }

  /** Returns whether the step succeeded. */
  static boolean attempt(Runnable step) {
    try {
      step.run();
      return true;
    } catch (FsException e) {
      LOG.debug("history cannot be kept: {}", e.getMessage());
      return false;
    }
  }

  /** All events, oldest first, with those of which only the saved file has outlasted a crash. */
  public List<Event> events() {
    // The names first: an event that is logged in between is then no orphan.
    List<String> names = files.names();
    List<Event> events = log.read();
    Set<Long> times = events.stream().map(Event::time).collect(Collectors.toSet());
    for (String name : names) {
      if (!times.contains(Disk.idOf(name.substring(0, Math.max(0, name.indexOf('.')))).orElse(0))) {
        files.eventOf(name).ifPresent(events::add);
      }
    }
    long lost = unrecorded.get();
    if (lost != 0) {
      events.add(Event.of(lost, Event.Kind.GAP, "", ""));
    }
    events.sort(Comparator.comparingLong(Event::time));
    return events;
  }

  /** Keeps every saved file until the result is closed, as for a restore that copies them. */
  public synchronized Held pause() {
    pauses.incrementAndGet();
    return pauses::decrementAndGet;
  }

  /** For an hour, what has been saved since this time is the last to go, so it can be undone. */
  public synchronized void favorRestore(long began) {
    restoreBegan = began;
    restoreEnded = now();
  }

  @GuardedBy("this")
  private boolean isFavored(Event event) {
    return event.time() > restoreBegan
        && event.time() < restoreEnded
        && Posix.now() - restoreEnded < HOUR;
  }

  /** Whether a file that takes so many bytes may be copied here before it loses its name. */
  boolean mayCopy(long bytes, long limit) {
    // Nothing is trimmed during a restore, which needs all its copies unless it is forced.
    return pauses.get() > 0
        ? usedBytes() + bytes <= limit + largestWithin(limit)
        : copies.take(bytes, limit);
  }

  /** Call it regularly. */
  public synchronized void maintain() {
    if (Disk.stat(directory).isEmpty()) {
      log.close();
      attempt(files::createDirectories);
      nextTrim = 0;
    }
    long limit = limit();
    if (Posix.now() >= nextTrim || isOver(limit)) {
      attempt(() -> trim(limit));
    }
    long lost = unrecorded.get();
    if (lost != 0 && limit > SMALLEST_LOG && unrecorded.compareAndSet(lost, 0)) {
      append(List.of(Event.of(lost, Event.Kind.GAP, "", "")));
    }
  }

  /** Call it after saving a file, with the limit as it was just before. */
  void trimIfOver(long limit) {
    if (isOver(limit)) {
      synchronized (this) {
        if (isOver(limit)) {
          Threads.runLogged("trimming history", () -> trim(limit));
        }
      }
    }
  }

  private boolean isOver(long limit) {
    return (files.bytes().get() > 0 && usedBytes() > limit) || log.bytes() > logLimit(limit);
  }

  private static long logLimit(long limit) {
    return Math.max(SMALLEST_LOG, Math.min(LARGEST_LOG, limit / 4));
  }

  /**
   * Frees room for a write that has found none on this filesystem: most at the first call, and then
   * the rest. Returns whether the write is worth another try.
   */
  public synchronized boolean giveWay(long fullFilesystem) {
    long used = usedBytes();
    // With ample room it is another disk that is full, such as one that is mounted in the export.
    if (room.bytes() < (fullFilesystem == filesystem ? AMPLE_ROOM : SMALLEST_LOG)) {
      attempt(() -> trim(used / 8));
    }
    if (usedBytes() >= used) {
      return false;
    }
    LOG.warn("the disk or the quota is full, so history has given up old versions");
    // Some filesystems hand freed blocks out only after their next commit.
    attempt(files::sync);
    return true;
  }

  private synchronized void trim(long limit) {
    if (pauses.get() > 0) {
      return;
    }
    long age = settings.ageNanos();
    nextTrim = Posix.now() + Math.min(age / 20, shared ? HOUR / 60 : HOUR);
    files.settleRemains(HOUR);
    long counted = files.bytes().get();
    Map<String, Long> sizes = new HashMap<>();
    for (String name : files.names()) {
      files.stat(name).ifPresent(stat -> sizes.put(name, SavedFiles.roomOf(stat)));
    }
    List<Event> events = events();
    long oldest = Posix.now() - age;
    List<Event> forgotten = new ArrayList<>();
    if (log.bytes() > logLimit(limit)) {
      long excess = log.bytes() - logLimit(limit) / 2;
      forgotten.addAll(Eviction.choose(events, event -> Sealed.seal(event).length, excess));
      events.stream().filter(event -> event.kind() == Event.Kind.GAP).forEach(forgotten::add);
    }
    Set<Long> times = forgotten.stream().map(Event::time).collect(Collectors.toSet());
    Predicate<Event> isDropped = event -> event.time() < oldest || times.contains(event.time());
    List<Event> saved =
        events.stream()
            .filter(it -> it.hasFile() && sizes.containsKey(SavedFiles.nameOf(it)))
            .filter(isDropped.negate())
            .toList();
    long target = limit - Math.min(log.bytes(), logLimit(limit));
    Set<String> staying = chooseStaying(saved, sizes, target, limit / 8);
    long total = 0;
    for (Map.Entry<String, Long> file : sizes.entrySet()) {
      if (staying.contains(file.getKey())) {
        total += file.getValue();
      } else {
        files.delete(file.getKey());
      }
    }
    files.bytes().addAndGet(total - counted);
    if (log.bytes() > logLimit(limit)
        || events.stream().anyMatch(it -> it.time() < oldest && it.kind() != Event.Kind.GAP)) {
      forget(isDropped, dropped -> gapsOf(dropped, oldest));
    }
  }

  /** If they take more than {@code target}, it leaves {@code headroom} below that. */
  @GuardedBy("this")
  private Set<String> chooseStaying(
      List<Event> saved, Map<String, Long> sizes, long target, long headroom) {
    Map<Long, Long> byTime = new HashMap<>();
    Set<String> staying = new HashSet<>();
    for (Event event : saved) {
      String name = SavedFiles.nameOf(event);
      staying.add(name);
      byTime.put(event.time(), sizes.getOrDefault(name, 0L));
    }
    long excess = byTime.values().stream().mapToLong(size -> size).sum() - target;
    ToLongFunction<Event> size = event -> byTime.getOrDefault(event.time(), 0L);
    List<Event> usual = new ArrayList<>();
    List<Event> favored = new ArrayList<>();
    for (Event event : saved) {
      (isFavored(event) ? favored : usual).add(event);
    }
    for (List<Event> candidates : List.of(usual, favored)) {
      if (excess > 0) {
        for (Event victim : Eviction.choose(candidates, size, excess + headroom)) {
          staying.remove(SavedFiles.nameOf(victim));
          excess -= size.applyAsLong(victim);
        }
      }
    }
    return staying;
  }

  // The gap of what has expired matters once someone raises the age.
  private static List<Event> gapsOf(List<Event> dropped, long oldest) {
    List<Event> gaps = Gaps.covering(dropped.stream().filter(it -> it.time() >= oldest).toList());
    dropped.stream()
        .filter(it -> it.time() < oldest)
        .reduce((earlier, later) -> later)
        .ifPresent(last -> gaps.add(Event.of(last.time(), Event.Kind.GAP, "", "")));
    return gaps;
  }

  private void forget(Predicate<Event> isDropped, Function<List<Event>, List<Event>> gaps) {
    try {
      log.rewrite(
          all -> {
            List<Event> staying = new ArrayList<>(all.stream().filter(isDropped.negate()).toList());
            staying.addAll(gaps.apply(all.stream().filter(isDropped).toList()));
            return staying;
          });
    } catch (FsException e) {
      if (!Reserve.isFull(e)) {
        throw e;
      }
      log.clear();
      unrecorded.set(log.nextTime());
    }
  }

  /**
   * Forgets all about a path, and the content that its files have had under other names. Returns
   * how many saved files there were.
   */
  public synchronized int purge(String path) {
    List<Event> events = events();
    Subtree names = Subtree.withFormerNames(List.of(path), events);
    Set<Event> followed = new HashSet<>(Subtree.eventsOf(path, events));
    Predicate<Event> isAtPath = event -> names.has(event.path()) || followed.contains(event);
    Set<Long> ids = new HashSet<>();
    for (Event event : events) {
      if (isAtPath.test(event)) {
        ids.addAll(List.of(event.before().id(), event.after().id()));
      }
    }
    ids.remove(0L);
    int count = 0;
    for (Event event : events) {
      if (event.hasFile() && (isAtPath.test(event) || ids.contains(event.before().id()))) {
        count += files.stat(SavedFiles.nameOf(event)).isPresent() ? 1 : 0;
        files.delete(SavedFiles.nameOf(event));
      }
    }
    files.sync();
    // Other paths need the renames that brought files there.
    forget(
        event ->
            EventPaths.isWithin(event.path(), path)
                && (!event.hasTwoPaths() || EventPaths.isWithin(event.other(), path)),
        dropped -> List.of(Event.of(log.nextTime(), Event.Kind.GAP, "", path)));
    nextTrim = 0;
    return count;
  }

  @Override
  public void close() {
    log.close();
    disk.close();
  }
}
