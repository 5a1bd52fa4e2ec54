package dev.larder.proxy.cache;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Expected;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.HashMap;
import java.util.Map;
import java.util.Optional;
import java.util.function.Predicate;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The versions that pending changes and open conflicts began from, for three-way merges. Each is a
 * copy under a number that no file has, so it outlasts a remount. It is evicted like any other,
 * unless it is a conflict's and fits into their share of the cache. Internal.
 */
public final class MergeBases {
  /** No larger file is merged. */
  public static final int MOST_BYTES = 16 << 20;

  private static final Logger LOG = LoggerFactory.getLogger(MergeBases.class);

  /** Conflicts may hold one part in so many of the cache. */
  private static final int SHARE = 16;

  /** The top of the numbers that no server gives, far from those that a mount counts up to. */
  private static final long FOR_FILES = 14L << 49;

  private static final long FOR_CONFLICTS = 15L << 49;

  private final FileCache cache;

  /** By conflict. */
  @GuardedBy("this")
  private final Map<Long, Copy> held = new HashMap<>();

  @GuardedBy("this")
  private long heldBytes;

  public MergeBases(FileCache cache) {
    this.cache = cache;
  }

  /** Keeps what a write that has just been logged has overwritten. It never fails. */
  public void keepOverwritten(long file, SavedBase base) {
    keep(file, base::takeIfMergeable);
  }

  /** Keeps the copy of a file whose removal has just been logged. It never fails. */
  public void keepRemoved(long file) {
    keep(file, () -> cache.acquire(file));
  }

  private void keep(long file, Supplier<@Nullable Copy> source) {
    try {
      Copy copy = source.get();
      if (copy != null) {
        index(copy, numberOf(FOR_FILES, file));
      }
    } catch (FsException e) {
      LOG.debug("cannot keep a file's old version: {}", e.getMessage());
    }
  }

  /** Ends the caller's use of the copy. */
  private void index(Copy copy, long number) {
    try {
      synchronized (copy) {
        if (isUsable(copy)) {
          copy.settle(number, copy.version());
          cache.promote(copy, number);
        }
      }
    } finally {
      cache.release(copy, false);
    }
  }

  private static boolean isUsable(Copy copy) {
    return copy.isComplete()
        && !copy.isWork()
        && copy.version().stamp() > 0
        && copy.size() <= MOST_BYTES;
  }

  /** The server has dealt with a change of the file, so later ones no longer begin from that. */
  public void dropFile(long file) {
    cache.evict(numberOf(FOR_FILES, file));
  }

  /** Makes this version of a file the base of a conflict, if the cache has it. */
  public synchronized void give(long conflict, Expected file) {
    read(numberOf(FOR_FILES, file.key()), file.version()::sameContent)
        .or(() -> read(file.key(), file.version()::sameContent))
        .ifPresent(content -> store(numberOf(FOR_CONFLICTS, conflict), file.version(), content));
    hold(conflict);
  }

  private void store(long number, Version version, byte[] content) {
    try {
      Copy copy = cache.create(number);
      try {
        Attr attr =
            new Attr(number, Mode.FILE, 1, 0, 0, 0, content.length, 0, 0, 0, 0, version, false);
        copy.advance(attr, Optional.empty(), new Ranges());
        for (int start = 0; start < content.length; start += Blocks.SIZE) {
          byte[] block =
              Arrays.copyOfRange(content, start, Math.min(content.length, start + Blocks.SIZE));
          copy.fill(start / Blocks.SIZE, block, Urgency.READ);
        }
      } finally {
        index(copy, number);
      }
    } catch (FsException e) {
      LOG.debug("cannot keep a conflict's base: {}", e.getMessage());
    }
  }

  /** Keeps a conflict's base from being evicted, if there is room in the share. */
  public synchronized void hold(long conflict) {
    long number = numberOf(FOR_CONFLICTS, conflict);
    Copy found = held.containsKey(conflict) ? null : cache.peek(number);
    boolean fits = found != null && heldBytes + Copy.roomFor(found.size()) <= cache.limit() / SHARE;
    Copy copy = fits ? cache.acquire(number) : null;
    if (copy != null) {
      held.put(conflict, copy);
      heldBytes += Copy.roomFor(copy.size());
    }
  }

  public boolean has(long conflict) {
    return cache.peek(numberOf(FOR_CONFLICTS, conflict)) != null;
  }

  public Optional<byte[]> ofConflict(long conflict) {
    return read(numberOf(FOR_CONFLICTS, conflict), version -> true);
  }

  public synchronized void dropConflict(long conflict) {
    cache.evict(numberOf(FOR_CONFLICTS, conflict));
    Copy copy = held.remove(conflict);
    if (copy != null) {
      heldBytes -= Copy.roomFor(copy.size());
      cache.release(copy, false);
    }
  }

  private Optional<byte[]> read(long number, Predicate<Version> isWanted) {
    return Optional.ofNullable(cache.acquire(number))
        .flatMap(copy -> readAndRelease(cache, copy, isWanted));
  }

  static Optional<byte[]> readAndRelease(FileCache cache, Copy copy, Predicate<Version> isWanted) {
    try {
      synchronized (copy) {
        if (!isUsable(copy) || !isWanted.test(copy.version())) {
          return Optional.empty();
        }
        ByteBuffer content = ByteBuffer.allocate((int) copy.size());
        for (long block = 0; content.hasRemaining(); block++) {
          byte[] data = copy.read(block);
          if (data == null) {
            return Optional.empty();
          }
          content.put(data);
        }
        return Optional.of(content.array());
      }
    } catch (FsException e) {
      LOG.debug("cannot read a file's old version: {}", e.getMessage());
      return Optional.empty();
    } finally {
      cache.release(copy, false);
    }
  }

  private static long numberOf(long kind, long id) {
    return kind + ((id * 0x9e3779b97f4a7c15L) >>> 15);
  }
}
