package dev.larder.proxy.cache;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Sealed;
import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.util.Collection;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Optional;
import java.util.function.LongPredicate;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The log of the clean copies, in order of last close. It is synced only for pins, and it is no
 * more than a hint: every block is checked when it is read, and unsent work is not in here.
 */
public final class Index implements Held {
  /** A copy's state. It replaces earlier records of that copy. */
  public record Entry(
      long copy,
      long file,
      Version version,
      long size,
      Ranges stored,
      Ranges missing,
      byte[] checksums) {
    /** An entry that only cancels the copy's earlier ones. */
    static Entry withdrawn(long copy) {
      return new Entry(copy, 0, Version.NONE, -1, new Ranges(), new Ranges(), new byte[0]);
    }

    boolean isPlausible() {
      return size >= 0
          && size <= Limits.FILE_BYTES
          && stored.next(Blocks.count(size)) < 0
          && missing.next(Blocks.count(size)) < 0
          && checksums.length == stored.total() * Integer.BYTES;
    }
  }

  /** One record: a copy was closed, with a new state or with none. */
  public record Closed(long copy, Optional<Entry> entry) {}

  private static final Logger LOG = LoggerFactory.getLogger(Index.class);

  private final Path path;
  private @Nullable Fd file;
  private long length;
  private long records;

  Index(Path path) {
    this.path = path;
  }

  /** The entries in a log, oldest first. Reading ends at the first damaged record. */
  public static Collection<Entry> replay(ByteBuffer log) {
    Map<Long, Entry> entries = new LinkedHashMap<>();
    for (Optional<Closed> next = Sealed.next(Closed.class, log);
        next.isPresent();
        next = Sealed.next(Closed.class, log)) {
      long copy = next.get().copy;
      Entry earlier = entries.remove(copy);
      Entry entry = next.get().entry.orElse(earlier);
      if (entry != null && entry.copy == copy && entry.isPlausible()) {
        entries.put(copy, entry);
      }
    }
    return entries.values();
  }

  Collection<Entry> load() {
    ByteBuffer log = ByteBuffer.wrap(Disk.read(path).orElse(new byte[0]));
    Collection<Entry> entries = replay(log);
    if (log.hasRemaining()) {
      LOG.warn("the end of the cache's index is damaged: some files will be fetched again");
    }
    length = log.position();
    records = length / 64;
    file = Fd.open(path, Posix.O_WRONLY | Posix.O_CREAT);
    file.truncate(length);
    return entries;
  }

  void append(long copy, Optional<Entry> entry) {
    byte[] record = Sealed.seal(new Closed(copy, entry));
    try {
      if (file != null) {
        file.write(length, record);
        length += record.length;
        records += 1 + record.length / 128;
      }
    } catch (FsException e) {
      LOG.debug("cannot write the cache's index: {}", e.getMessage());
    }
  }

  /** Whether most records are outdated, given how many copies there are and the room they take. */
  boolean isBloated(int copies, long bytes) {
    return records > 64 + 4L * copies + bytes / (1 << 20);
  }

  /** Starts the log again with only the latest record of each copy. */
  void compact(LongPredicate exists, boolean durable) {
    ByteArrayOutputStream live = new ByteArrayOutputStream();
    records = 0;
    try {
      for (Entry entry : replay(ByteBuffer.wrap(Disk.read(path).orElse(new byte[0])))) {
        if (exists.test(entry.copy)) {
          live.writeBytes(Sealed.seal(new Closed(entry.copy, Optional.of(entry))));
          records++;
        }
      }
      Disk.replace(path, live.toByteArray(), durable);
      close();
      length = live.size();
      file = Fd.open(path, Posix.O_WRONLY);
    } catch (FsException e) {
      LOG.debug("cannot rewrite the cache's index: {}", e.getMessage());
    }
  }

  long length() {
    return length;
  }

  @Override
  public void close() {
    if (file != null) {
      file.close();
      file = null;
    }
  }
}
