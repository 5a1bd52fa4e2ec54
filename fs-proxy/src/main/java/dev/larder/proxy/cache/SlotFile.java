package dev.larder.proxy.cache;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.FsException;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One of the cache's own files: small records that are replaced in place, within the budget. Each
 * has a checksum, so damage loses only the records that it hits. It is never synced. Not
 * thread-safe.
 */
public final class SlotFile {
  /** Hears each intact record. */
  public interface Reader {
    void accept(int slot, long[] record);
  }

  /** A divisor of a disk's sector, so that a power loss tears no record. */
  public static final int SLOT_BYTES = 64;

  private static final Logger LOG = LoggerFactory.getLogger(SlotFile.class);
  private static final int LONGS = 7;
  private static final int FORMAT_AT = LONGS * Long.BYTES;
  private static final int CHECKSUM_AT = FORMAT_AT + Integer.BYTES;
  private static final int READ_BYTES = 256 * Blocks.PAGE;

  private final FileCache cache;
  private final Path path;
  private final int format;
  private final int capacity;
  private @Nullable Fd file;
  private long length;

  /** Records of another {@code format} are ignored. It takes at most {@code mostBytes}. */
  public SlotFile(FileCache cache, String name, int format, long mostBytes) {
    this.cache = cache;
    this.format = format;
    path = cache.directory().file(name);
    capacity = Math.toIntExact(mostBytes / Blocks.PAGE * Blocks.PAGE / SLOT_BYTES);
  }

  public int capacity() {
    return capacity;
  }

  /** Reads the records, and cuts off those beyond the capacity. */
  public void load(Reader reader) {
    try {
      if (Disk.stat(path).isEmpty()) {
        return;
      }
      long size = file().stat().size();
      length = Math.min(size / Blocks.PAGE * Blocks.PAGE, (long) capacity * SLOT_BYTES);
      if (length < size) {
        file().truncate(length);
      }
      cache.recount(path, 0);
      for (long start = 0; start < length; start += READ_BYTES) {
        parse(file().read(start, (int) Math.min(READ_BYTES, length - start)), start, reader);
      }
    } catch (FsException e) {
      LOG.warn("cannot read {}: {}", path, e.getMessage());
    }
  }

  private void parse(byte[] bytes, long start, Reader reader) {
    ByteBuffer in = ByteBuffer.wrap(bytes);
    for (int at = 0; at + SLOT_BYTES <= bytes.length; at += SLOT_BYTES) {
      if (in.getInt(at + FORMAT_AT) == format
          && in.getInt(at + CHECKSUM_AT) == Blocks.checksum(bytes, at, CHECKSUM_AT)) {
        long[] record = new long[LONGS];
        for (int i = 0; i < LONGS; i++) {
          record[i] = in.getLong(at + i * Long.BYTES);
        }
        reader.accept((int) ((start + at) / SLOT_BYTES), record);
      }
    }
  }

  /** Stores up to seven numbers, or with none empties the slot. Without room it does nothing. */
  public void write(int slot, long... record) {
    write(slot, List.of(record));
  }

  /** Stores records in neighbouring slots of one page. */
  public void write(int first, List<long[]> records) {
    long offset = (long) first * SLOT_BYTES;
    ByteBuffer out = ByteBuffer.allocate(records.size() * SLOT_BYTES);
    assert offset % Blocks.PAGE + out.capacity() <= Blocks.PAGE;
    boolean hasAny = false;
    for (int i = 0; i < records.size(); i++) {
      int at = i * SLOT_BYTES;
      if (records.get(i).length > 0) {
        out.position(at).asLongBuffer().put(Arrays.copyOf(records.get(i), LONGS));
        out.putInt(at + FORMAT_AT, format);
        out.putInt(at + CHECKSUM_AT, Blocks.checksum(out.array(), at, CHECKSUM_AT));
        hasAny = true;
      }
    }
    try {
      if (offset < length || (hasAny && growPast(offset))) {
        file().write(offset, out.array());
      }
    } catch (FsException e) {
      LOG.debug("cannot write {}: {}", path, e.getMessage());
    }
  }

  // With zeros rather than a hole, so that no later write needs room.
  private boolean growPast(long offset) {
    int more = (int) (Blocks.wholePages(offset + 1) - length);
    long reserved = (long) more + Blocks.PAGE;
    if (!cache.reserve(reserved, Urgency.READ)) {
      return false;
    }
    try {
      file().write(length, new byte[more]);
      length += more;
      return true;
    } finally {
      cache.recount(path, reserved);
    }
  }

  private Fd file() {
    if (file == null) {
      file = Fd.open(path, Posix.O_RDWR | Posix.O_CREAT);
    }
    return file;
  }
}
