package dev.larder.server.store;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.ConflictMessages;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Sealed;
import dev.larder.server.export.Item;
import dev.larder.server.support.ServerLimits;
import dev.larder.server.support.StateDir;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Consumer;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Versions that would otherwise be lost: each a plain file, beside a note of where it was. */
public final class Conflicts {
  private static final Logger LOG = LoggerFactory.getLogger(Conflicts.class);
  private static final String NOTE = ".note";

  private static final String SIDES = ".sides";
  private static final String BASE = ".base";
  private static final int SIDES_FORMAT = 1;

  private record StoredSides(int format, ConflictMessages.Sides sides) {}

  private final Path directory;

  /** The conflicts that recent publishes have made, until their mounts claim them. */
  private final Cache<Request.Op, Long> unclaimed =
      Caffeine.newBuilder().maximumSize(ServerLimits.CONFLICTS).executor(Runnable::run).build();

  /** By id. Only {@link #recount} replaces it. */
  private volatile Map<Long, RemotePath> paths = Map.of();

  public Conflicts(StateDir state) {
    directory = state.directory("conflicts");
    prune();
  }

  /** Keeps a file's present content, and returns its id. One version is kept once. */
  public long keep(Item item, Fd content, String reason) {
    Stat stat = content.stat();
    long id = Versions.stamp(item.id(), stat);
    keep(
        id,
        item.path(),
        stat.size(),
        reason,
        copy -> content.copyTo(copy, content.dataWithin(Ranges.of(0, stat.size())), 0));
    return id;
  }

  /** Keeps, durably, what {@code fill} writes. */
  public void keep(long id, RemotePath path, long size, String reason, Consumer<Fd> fill) {
    if (Disk.stat(noteOf(id)).isPresent()) {
      return;
    }
    try (Fd copy = Fd.open(fileOf(id), Posix.O_RDWR | Posix.O_CREAT | Posix.O_TRUNC)) {
      copy.truncate(size);
      fill.accept(copy);
      copy.sync();
      Reply.Conflict note = new Reply.Conflict(id, path, size, Posix.now(), reason);
      Disk.replace(noteOf(id), Sealed.seal(note), true);
    } catch (FsException e) {
      Disk.delete(fileOf(id));
      throw e;
    }
    LOG.warn("kept a conflict for {} ({}); see 'larder resolve'", path, reason);
    recount();
  }

  /** Notes the publish that replaces the version which has just been kept. */
  public void replacedBy(Request.Op publish, long id) {
    unclaimed.put(publish, id);
  }

  public Optional<Long> madeBy(Request.Op publish) {
    return Optional.ofNullable(unclaimed.getIfPresent(publish));
  }

  /** Durably adds to what is known of a conflict, also of one that is about to be kept. */
  public void describe(long id, ConflictMessages.Sides sides, Consumer<Fd> fillBase) {
    if (sides.hasBase()) {
      try (Fd base = Fd.open(beside(id, BASE), Posix.O_RDWR | Posix.O_CREAT | Posix.O_TRUNC)) {
        fillBase.accept(base);
        base.sync();
      }
    }
    Disk.replace(beside(id, SIDES), Sealed.seal(new StoredSides(SIDES_FORMAT, sides)), true);
  }

  public ConflictMessages.Sides sidesOf(long id) {
    return Sealed.read(StoredSides.class, beside(id, SIDES))
        .filter(stored -> stored.format == SIDES_FORMAT)
        .map(StoredSides::sides)
        .orElse(ConflictMessages.Sides.UNKNOWN);
  }

  /** Those in one directory, newest first. */
  public List<Reply.Conflict> list(RemotePath within) {
    return list().stream().filter(conflict -> conflict.path().startsWith(within)).toList();
  }

  public boolean isWithin(long id, RemotePath within) {
    return pathOf(id).startsWith(within);
  }

  private RemotePath pathOf(long id) {
    return Sealed.read(Reply.Conflict.class, noteOf(id))
        .map(Reply.Conflict::path)
        .orElse(RemotePath.ROOT);
  }

  /** Newest first. */
  public List<Reply.Conflict> list() {
    List<Reply.Conflict> all = new ArrayList<>();
    for (long id : Disk.listIds(directory, NOTE)) {
      Sealed.read(Reply.Conflict.class, noteOf(id)).ifPresent(all::add);
    }
    all.sort(Comparator.comparingLong(Reply.Conflict::time).reversed());
    return all;
  }

  public byte[] read(long id, long offset) {
    return readChunk(fileOf(id), offset);
  }

  public Fd open(long id) {
    return Fd.open(fileOf(id), Posix.O_RDONLY);
  }

  public byte[] readBase(long id, long offset) {
    return readChunk(beside(id, BASE), offset);
  }

  private static byte[] readChunk(Path path, long offset) {
    try (Fd file = Fd.open(path, Posix.O_RDONLY)) {
      long left = Math.max(0, file.stat().size() - offset);
      return file.read(offset, (int) Math.min(left, Limits.CHUNK_BYTES));
    }
  }

  public void drop(long id) {
    delete(id);
    recount();
  }

  public int count() {
    return paths.size();
  }

  /** It never waits for the disk. */
  public int count(RemotePath within) {
    return within.isRoot()
        ? count()
        : (int) paths.values().stream().filter(path -> path.startsWith(within)).count();
  }

  public synchronized void recount() {
    Map<Long, RemotePath> found = new HashMap<>();
    for (long id : Disk.listIds(directory, NOTE)) {
      RemotePath known = paths.get(id);
      found.put(id, known != null ? known : pathOf(id));
    }
    paths = found;
  }

  /**
   * Applies the retention limits, oldest first. The newest conflict stays whatever its size, and so
   * does every copy that was set aside: in the tree it would have stayed too.
   */
  public void prune() {
    long oldest = Posix.now() - Duration.ofDays(ServerLimits.CONFLICT_DAYS).toNanos();
    long bytes = 0;
    int position = 0;
    for (Reply.Conflict conflict : list()) {
      if (sidesOf(conflict.id()).isAside()) {
        continue;
      }
      for (Path file : List.of(fileOf(conflict.id()), beside(conflict.id(), BASE))) {
        bytes += Disk.stat(file).map(stat -> stat.sectors() * 512).orElse(0L);
      }
      position++;
      if (conflict.time() < oldest
          || position > ServerLimits.CONFLICTS
          || (position > 1 && bytes > ServerLimits.CONFLICT_BYTES)) {
        LOG.warn("dropped the conflict for {}: past the retention limit", conflict.path());
        delete(conflict.id());
      }
    }
    for (String name : Disk.list(directory)) {
      Path file = directory.resolve(name);
      boolean noted =
          Files.exists(directory.resolve(name.replaceFirst("\\.(note|sides|base)$", "") + NOTE));
      if (!noted && StateDir.idleFor(file, Duration.ofMinutes(10))) {
        Disk.delete(file);
      }
    }
    recount();
  }

  private void delete(long id) {
    Stream.of(NOTE, "", SIDES, BASE).forEach(ending -> Disk.delete(beside(id, ending)));
  }

  private Path fileOf(long id) {
    return directory.resolve(Disk.nameOf(id));
  }

  private Path noteOf(long id) {
    return beside(id, NOTE);
  }

  private Path beside(long id, String ending) {
    return directory.resolve(Disk.nameOf(id) + ending);
  }
}
