package dev.larder.proxy.files.inode;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.cache.SlotFile;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.Comparator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/**
 * The {@link ShownIdentity} of each file by its id, kept in the cache's directory for the next
 * mount. When there are too many, the one used longest ago goes.
 *
 * <p>This object's monitor comes after the table lock, and is never held while the disk is used.
 */
final class Identities {
  private static final class Row {
    final long id;
    ShownIdentity identity;
    int slot = NO_SLOT;

    Row(long id, ShownIdentity identity) {
      this.id = id;
      this.identity = identity;
    }
  }

  static final int MOST = 500_000;

  /** The server gives no id from here up to twice this. All are exact in a double. */
  static final long FIRST_NUMBER = 1L << 52;

  private static final int FORMAT = 1;
  private static final int SHARE_OF_CACHE = 32;
  private static final int NO_SLOT = -1;
  private static final int SLOTS_IN_PAGE = Blocks.PAGE / SlotFile.SLOT_BYTES;

  private final int most;

  /** Its monitor guards it, and comes before this object's. */
  private final SlotFile file;

  @GuardedBy("this")
  private final Map<Long, Row> rows = new LinkedHashMap<>(16, 0.75f, true);

  @GuardedBy("this")
  private final List<@Nullable Row> bySlot = new ArrayList<>();

  @GuardedBy("this")
  private final BitSet taken = new BitSet();

  @GuardedBy("this")
  private final BitSet unsaved = new BitSet();

  @GuardedBy("this")
  private int nextToReplace;

  // From the clock, so that the numbers of an earlier mount's deleted files do not come back.
  @GuardedBy("this")
  private long lastNumber = FIRST_NUMBER + Math.floorMod(Posix.now() / 1000, FIRST_NUMBER);

  Identities(FileCache cache, int most) {
    this.most = most;
    long bytes = Math.min((long) most * SlotFile.SLOT_BYTES, cache.limit() / SHARE_OF_CACHE);
    file = new SlotFile(cache, CacheDir.IDENTITIES, FORMAT, bytes);
  }

  /** Call it once, before any file is written. */
  void load() {
    List<Row> saved = new ArrayList<>();
    synchronized (file) {
      file.load(
          (slot, record) -> {
            Row row =
                new Row(
                    record[0],
                    new ShownIdentity(record[1], record[2], record[3], record[4], record[5]));
            row.slot = slot;
            saved.add(row);
          });
    }
    saved.sort(Comparator.comparingLong(row -> row.identity.ctime()));
    synchronized (this) {
      for (Row row : saved) {
        // A power loss can leave a file in two slots.
        remove(row.id);
        rows.put(row.id, row);
        occupy(row.slot, row);
        noteNumber(row);
      }
    }
  }

  /** An inode number for a file that has no id yet. */
  synchronized long newNumber() {
    return ++lastNumber;
  }

  synchronized ShownIdentity get(long id) {
    Row row = rows.get(id);
    return row == null ? ShownIdentity.of(id) : row.identity;
  }

  /** It outlasts the process once it is {@linkplain #save saved}. */
  synchronized void put(long id, ShownIdentity identity) {
    if (identity.isRedundant(id)) {
      remove(id);
      return;
    }
    Row row = rows.get(id);
    if (row == null) {
      if (rows.size() >= most) {
        remove(rows.keySet().iterator().next());
      }
      row = new Row(id, identity);
      rows.put(id, row);
    }
    row.identity = identity;
    noteNumber(row);
    if (file.capacity() > 0) {
      if (row.slot == NO_SLOT) {
        occupy(findSlot(), row);
      }
      unsaved.set(row.slot);
    }
  }

  synchronized void remove(long id) {
    Row row = rows.remove(id);
    if (row != null && row.slot != NO_SLOT) {
      bySlot.set(row.slot, null);
      taken.clear(row.slot);
      unsaved.set(row.slot);
    }
  }

  synchronized boolean hasUnsaved() {
    return !unsaved.isEmpty();
  }

  /** Writes the changes so far. */
  void save() {
    synchronized (file) {
      for (int first = firstUnsaved(); first >= 0; first = firstUnsaved()) {
        file.write(first, takeUnsavedFrom(first));
      }
    }
  }

  private synchronized int firstUnsaved() {
    return unsaved.nextSetBit(0);
  }

  /** The records from this slot to the last unsaved one of its page. */
  private synchronized List<long[]> takeUnsavedFrom(int first) {
    int last = unsaved.previousSetBit(first | (SLOTS_IN_PAGE - 1));
    unsaved.clear(first, last + 1);
    return IntStream.rangeClosed(first, last).mapToObj(this::recordAt).toList();
  }

  private synchronized long[] recordAt(int slot) {
    Row row = bySlot.get(slot);
    if (row == null) {
      return new long[0];
    }
    ShownIdentity it = row.identity;
    return new long[] {row.id, it.number(), it.state(), it.ctime(), it.serverMtime(), it.mtime()};
  }

  // A small cache has fewer slots than there may be rows. Those that lose theirs stay in memory.
  @GuardedBy("this")
  private int findSlot() {
    int free = taken.nextClearBit(0);
    if (free < file.capacity()) {
      return free;
    }
    int slot = nextToReplace;
    nextToReplace = (slot + 1) % file.capacity();
    return slot;
  }

  @GuardedBy("this")
  private void occupy(int slot, Row row) {
    while (bySlot.size() <= slot) {
      bySlot.add(null);
    }
    Row former = bySlot.set(slot, row);
    if (former != null) {
      former.slot = NO_SLOT;
    }
    row.slot = slot;
    taken.set(slot);
  }

  // The clock may have been set back.
  @GuardedBy("this")
  private void noteNumber(Row row) {
    if (row.identity.number() != row.id) {
      lastNumber = Math.max(lastNumber, row.identity.number());
    }
  }
}
