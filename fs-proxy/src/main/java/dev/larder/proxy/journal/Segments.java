package dev.larder.proxy.journal;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Name;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.FormatFile;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.cache.Urgency;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.security.SecureRandom;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.TreeMap;
import java.util.function.BiConsumer;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * A journal's files, within the cache's budget. Lines are only ever appended, and a file goes when
 * none of its lines is needed. This object's monitor is not held during a sync.
 */
final class Segments {
  private static final class Segment {
    final long number;
    @Nullable Fd file;
    long length;
    long reserved;

    /** The lines that are still needed, and the syncs under way. */
    int users;

    /** The bytes that would outlast a power loss. */
    long durable;

    /**
     * Whether a sync has failed, and the bytes after the durable ones have not been written since.
     */
    boolean mustRewrite;

    Segment(long number) {
      this.number = number;
    }
  }

  static final String DAMAGED = ".damaged";

  private static final int FORMAT = 1;
  private static final long LARGEST_SEGMENT = 4 << 20;
  private static final long RESERVED_AT_ONCE = 4L * Blocks.PAGE;

  private final FileCache cache;
  private final Path directory;
  private final FormatFile format;

  @GuardedBy("this")
  private final NavigableMap<Long, Segment> segments = new TreeMap<>();

  /** Held during a sync, so that a second one does not return before what the first has begun. */
  private final Object syncing = new Object();

  @GuardedBy("this")
  private long id;

  @GuardedBy("this")
  private long lastNumber;

  @GuardedBy("this")
  private @Nullable Segment open;

  @GuardedBy("this")
  private boolean hasNewName;

  private final SpareSegment spare;

  /** The last file, if that was the spare. It takes checkpoints alone. */
  @GuardedBy("this")
  private @Nullable Segment lastResort;

  Segments(FileCache cache) {
    this.cache = cache;
    directory = cache.directory().file(CacheDir.JOURNAL);
    format = new FormatFile(directory, "journal", FORMAT);
    spare = new SpareSegment(cache, directory);
  }

  /** Reads an earlier process's lines, oldest first. Returns the files that are damaged. */
  synchronized List<Long> load(BiConsumer<Line.Spot, Line> reader) {
    List<Long> damaged = new ArrayList<>();
    for (long number : damagedCopies()) {
      cache.recount(damagedCopy(number), 0);
      lastNumber = Math.max(lastNumber, number);
    }
    List<Long> numbers = numbers("");
    id = numbers.isEmpty() ? 0 : format.read().orElseGet(() -> idAtStartOf(numbers.get(0)));
    for (long number : numbers) {
      Segment segment = new Segment(number);
      segments.put(number, segment);
      lastNumber = Math.max(lastNumber, number);
      cache.recount(pathOf(number), 0);
      byte[] bytes = Disk.read(pathOf(number)).orElse(new byte[0]);
      // The process that wrote it may have been killed before it synced.
      try (Fd file = Fd.open(pathOf(number), Posix.O_RDWR)) {
        syncOrRewrite(file, () -> file.write(0, bytes));
      }
      if (SegmentScan.read(id, number, bytes, reader)) {
        damaged.add(number);
      }
    }
    return damaged;
  }

  private long idAtStartOf(long number) {
    byte[] bytes = Disk.read(pathOf(number)).orElse(new byte[0]);
    return ByteBuffer.wrap(Arrays.copyOf(bytes, Long.BYTES)).getLong();
  }

  /** The journal's id; 0 until something has been appended. */
  synchronized long id() {
    return id;
  }

  /**
   * Appends a line, which the caller must {@linkplain #release release}. Returns null if the cache
   * has no room, unless it is a checkpoint: without those no room would ever come free.
   */
  synchronized Line.@Nullable Spot append(Line line) {
    Segment segment = openSegment();
    byte[] bytes = SegmentScan.frame(id, line);
    // The spare page is for checkpoints, and for the file's extents.
    long needed = Blocks.wholePages(segment.length + bytes.length) + Blocks.PAGE - segment.reserved;
    if (needed > 0) {
      long more = Math.max(needed, RESERVED_AT_ONCE);
      boolean isCheckpoint = line.checkpoint().isPresent();
      boolean makesRoom =
          isCheckpoint
              || line.entry().filter(it -> it.change().kind() == Change.Kind.REMOVE).isPresent();
      if (cache.reserve(more, makesRoom ? Urgency.LAST_RESORT : Urgency.WRITE)) {
        segment.reserved += more;
      } else if (!isCheckpoint) {
        return null;
      }
    }
    try {
      Line.Spot spot = write(segment, bytes);
      lastResort = null;
      return spot;
    } catch (FsException e) {
      // A later line must not come after half of this one.
      open = null;
      if (segment.length == 0) {
        delete(segment);
      }
      throw e;
    }
  }

  /** Appends a checkpoint for which the disk has no room. Returns null if none was set aside. */
  synchronized Line.@Nullable Spot appendToSpare(Line checkpoint) {
    Segment segment = lastResort;
    if (segment == null) {
      if (!spare.moveTo(pathOf(lastNumber + 1))) {
        return null;
      }
      segment = new Segment(++lastNumber);
      segments.put(segment.number, segment);
      open = null;
      hasNewName = true;
    }
    lastResort = null;
    Line.Spot spot = write(segment, SegmentScan.frame(id, checkpoint));
    lastResort = segment;
    return spot;
  }

  private Line.Spot write(Segment segment, byte[] bytes) {
    fileOf(segment).write(segment.length, bytes);
    Line.Spot spot = new Line.Spot(segment.number, segment.length, bytes.length);
    segment.length += bytes.length;
    segment.users++;
    return spot;
  }

  @GuardedBy("this")
  private Segment openSegment() {
    Segment segment = open;
    if (segment != null && segment.length < Math.min(LARGEST_SEGMENT, cache.limit() / 64)) {
      return segment;
    }
    if (id == 0) {
      Disk.createDirectories(directory);
      long newId = new SecureRandom().nextLong() | 1;
      format.write(newId);
      Disk.sync(requireNonNull(directory.getParent()));
      id = newId;
      spare.prepare();
    }
    segment = new Segment(++lastNumber);
    segment.file = Fd.open(pathOf(segment.number), Posix.O_RDWR | Posix.O_CREAT | Posix.O_EXCL);
    segments.put(segment.number, segment);
    open = segment;
    hasNewName = true;
    return segment;
  }

  /** Throws EIO if the line is damaged. */
  Line read(Line.Spot spot) {
    Fd file;
    long journal;
    synchronized (this) {
      file = fileOf(requireNonNull(segments.get(spot.segment())));
      journal = id;
    }
    return SegmentScan.next(journal, ByteBuffer.wrap(file.read(spot.position(), spot.length())))
        .orElseThrow(() -> new FsException(Errno.EIO, "the journal is damaged in " + file));
  }

  Request.Patch patchOf(Logged entry) {
    return entry.emptyContent != null
        ? entry.emptyContent
        : read(entry.spot).entry().orElseThrow().change().content().orElseThrow();
  }

  /** Reads an entry's content, one extent at a time. */
  Stream<Request.Extent> extentsOf(Logged entry) {
    return entry.pieces.isEmpty()
        ? patchOf(entry).inline().stream()
        : entry.pieces.stream().map(spot -> read(spot).piece().orElseThrow());
  }

  /** Gives a file the entry's size and content. */
  void copyTo(Logged entry, Fd target) {
    target.truncate(entry.size);
    extentsOf(entry).forEach(extent -> target.write(extent.offset(), extent.data()));
  }

  /** Retains a line that no one may need any more. Returns false if it is gone. */
  synchronized boolean tryRetain(Line.Spot spot) {
    Segment segment = segments.get(spot.segment());
    // A file that was not needed has not been synced.
    if (segment == null || segment.users == 0) {
      return false;
    }
    segment.users++;
    return true;
  }

  synchronized void retain(Line.Spot spot) {
    requireNonNull(segments.get(spot.segment())).users++;
  }

  synchronized void release(Line.Spot spot) {
    requireNonNull(segments.get(spot.segment())).users--;
  }

  synchronized boolean hasUnneeded() {
    return segments.values().stream().anyMatch(this::isUnneeded);
  }

  /** Makes every line so far durable, and then deletes the files that were not needed before. */
  void sync() {
    synchronized (syncing) {
      syncAlone();
    }
  }

  private void syncAlone() {
    List<Segment> unneeded;
    Map<Segment, Long> unsynced = new LinkedHashMap<>();
    boolean withNames;
    synchronized (this) {
      unneeded = segments.values().stream().filter(this::isUnneeded).toList();
      for (Segment segment : segments.values()) {
        if (segment.durable < segment.length && segment.users > 0) {
          unsynced.put(segment, segment.length);
          segment.users++;
        }
      }
      withNames = hasNewName;
      hasNewName = false;
    }
    boolean done = false;
    try {
      unsynced.keySet().forEach(this::sync);
      if (withNames) {
        Disk.sync(directory);
      }
      done = true;
    } finally {
      synchronized (this) {
        hasNewName |= withNames && !done;
        for (Segment segment : unsynced.keySet()) {
          segment.durable = Math.max(segment.durable, done ? unsynced.get(segment) : 0);
          segment.users--;
        }
        (done ? unneeded : List.<Segment>of())
            .stream().filter(this::isUnneeded).forEach(this::delete);
        if (done && id != 0) {
          spare.prepare();
        }
      }
    }
  }

  private void sync(Segment segment) {
    if (segment.mustRewrite) {
      rewrite(segment);
    }
    syncOrRewrite(requireNonNull(segment.file), () -> rewrite(segment));
  }

  // Linux reports a failed write once, and then takes the pages for clean and may drop them. Only
  // if they are written again does the next sync tell the truth.
  private static void syncOrRewrite(Fd file, Runnable rewrite) {
    try {
      file.sync();
    } catch (FsException e) {
      rewrite.run();
      throw e;
    }
  }

  private synchronized void rewrite(Segment segment) {
    segment.mustRewrite = true;
    Fd file = fileOf(segment);
    byte[] bytes = file.read(segment.durable, (int) (segment.length - segment.durable));
    ByteBuffer lines = ByteBuffer.wrap(bytes);
    while (lines.position() < segment.length - segment.durable) {
      if (SegmentScan.next(id, lines).isEmpty()) {
        throw new FsException(
            Errno.EIO,
            "the cache's disk has lost a part of the journal: mount again, and see 'larder recover'");
      }
    }
    file.write(segment.durable, bytes);
    segment.mustRewrite = false;
  }

  /** Deletes every file, oldest first, so that the last checkpoint goes last. */
  synchronized void deleteAll() {
    List.copyOf(segments.values()).forEach(this::delete);
    spare.delete();
    open = null;
    lastResort = null;
    id = 0;
  }

  /** Keeps a damaged file under a second name, for {@code larder recover}. */
  synchronized void keepDamaged(long number) {
    if (Disk.stat(damagedCopy(number)).isEmpty()) {
      try (Fd parent = Fd.open(directory, Posix.O_PATH)) {
        Fd file = fileOf(requireNonNull(segments.get(number)));
        At.link(file, parent, Name.of(Disk.nameOf(number) + DAMAGED));
      }
      cache.recount(damagedCopy(number), 0);
    }
  }

  List<Long> damagedCopies() {
    return numbers(DAMAGED);
  }

  Path damagedCopy(long number) {
    return directory.resolve(Disk.nameOf(number) + DAMAGED);
  }

  void discardDamagedCopy(long number) {
    Disk.delete(damagedCopy(number));
    cache.recount(damagedCopy(number), 0);
  }

  private List<Long> numbers(String ending) {
    return Disk.stat(directory).isEmpty()
        ? List.of()
        : Disk.listIds(directory, ending).stream().sorted().toList();
  }

  private synchronized boolean isUnneeded(Segment segment) {
    return segment.users == 0 && !segment.equals(open) && !segment.equals(lastResort);
  }

  private synchronized void delete(Segment segment) {
    if (segments.remove(segment.number) != null) {
      if (segment.file != null) {
        segment.file.close();
      }
      Disk.delete(pathOf(segment.number));
      cache.recount(pathOf(segment.number), segment.reserved);
    }
  }

  private Fd fileOf(Segment segment) {
    if (segment.file == null) {
      segment.file = Fd.open(pathOf(segment.number), Posix.O_RDWR);
    }
    return segment.file;
  }

  private Path pathOf(long number) {
    return directory.resolve(Disk.nameOf(number));
  }
}
