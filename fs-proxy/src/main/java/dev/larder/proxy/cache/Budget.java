package dev.larder.proxy.cache;

import dev.larder.protocol.Blocks;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.Map;

/** What takes up the cache's size. Not thread-safe. */
final class Budget {
  static final long LARGEST_MARGIN = 8 << 20;

  /** For the lock and format files, and for directories and the index to grow before we look. */
  static final long SLACK = 8L * Blocks.PAGE;

  private final long limit;
  private final Index index;
  private final NoteFiles notes;
  private final Map<Path, Long> otherFiles = new HashMap<>();

  /** For copies, other files, and room that has been reserved. */
  long charged;

  /** The part of {@link #charged} that eviction can free. */
  long evictable;

  long directoryBytes;

  Budget(long limit, Index index, NoteFiles notes) {
    this.notes = notes;
    this.limit = limit;
    this.index = index;
  }

  long used() {
    return charged + directoryBytes + notes.idleBytes() + Blocks.wholePages(index.length()) + SLACK;
  }

  /** What is left without evicting and without the margin. It can be negative. */
  long free() {
    return limit - margin() - used();
  }

  /** What could be had by evicting. */
  long obtainable(Urgency urgency) {
    return free() + evictable + (urgency == Urgency.LAST_RESORT ? margin() : 0);
  }

  /** What would be left if there were no copies. */
  long forCopies() {
    return free() + charged - otherFiles.values().stream().mapToLong(bytes -> bytes).sum();
  }

  /** Charges a file that is no copy with this size, in place of its last. */
  void count(Path file, long bytes) {
    Long before = bytes == 0 ? otherFiles.remove(file) : otherFiles.put(file, bytes);
    charged += bytes - (before == null ? 0 : before);
  }

  /** Room that only {@link Urgency#LAST_RESORT} may take. */
  private long margin() {
    return Math.min(
        LARGEST_MARGIN, Math.max(limit / 16, Math.min(limit / 4, 2L * Blocks.SIZE + SLACK)));
  }
}
