package dev.larder.proxy.cache;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import java.util.Optional;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Saves what a writer overwrites in a fully cached file, so that the old version can be read again
 * if the publish fails. The blocks go to a second copy, which is evicted like any other; so it
 * never costs a writer its room, and never fails a write. This object's monitor comes before a
 * copy's.
 */
public final class SavedBase implements Held {
  private static final Logger LOG = LoggerFactory.getLogger(SavedBase.class);

  /** One call must not take long for the sake of this, as cutting a huge file in half would. */
  private static final int MOST_BLOCKS_AT_ONCE = 512;

  private final FileCache cache;
  private final Copy work;
  private final Version version;
  private final long size;

  /** The old version's blocks that are only in the work. Its other blocks are saved, or holes. */
  private final Ranges unsaved;

  /** Parked between calls. */
  @GuardedBy("this")
  private @Nullable Copy saved;

  @GuardedBy("this")
  private boolean ended;

  /** Call it before the work is first changed. */
  public SavedBase(FileCache cache, Copy work) {
    this.cache = cache;
    this.work = work;
    version = work.version();
    size = work.size();
    ended = !cache.isEnabled() || size == 0 || !work.isComplete() || version.stamp() <= 0;
    unsaved = ended ? new Ranges() : work.present();
  }

  /** Call it before these bytes are changed. */
  public synchronized void save(long start, long end) {
    Ranges blocks = unsaved.within(start / Blocks.SIZE, Blocks.count(end));
    if (blocks.total() > MOST_BLOCKS_AT_ONCE) {
      close();
    } else if (!ended && !blocks.isEmpty()) {
      Copy copy = copyOut(blocks);
      if (copy != null) {
        cache.park(copy);
      }
    }
  }

  /** Call it before the work is emptied. If it is unchanged so far, this copies nothing. */
  public synchronized void saveAll() {
    if (ended || saved != null || !work.isUnmodified(size)) {
      return;
    }
    try {
      Copy copy = work.handOver();
      unsaved.clear();
      saved = copy;
      cache.park(copy);
    } catch (FsException e) {
      giveUp(e);
    }
  }

  /** Makes the old version the file's cached copy again, if all of it is left and finds room. */
  public synchronized void restore() {
    Copy copy = ended || !work.equals(cache.peek(work.fileId())) ? null : copyOut(unsaved.copy());
    if (copy == null) {
      return;
    }
    saved = null;
    close();
    synchronized (work) {
      if (work.isWork()) {
        copy.restamp(work.version());
        cache.promoteInPlaceOf(work, copy);
      }
    }
    cache.release(copy, false);
  }

  /**
   * The old version's content, if it could be merged and all of it is left. This has then ended.
   */
  public Optional<byte[]> takeContent() {
    try {
      return Optional.ofNullable(takeIfMergeable())
          .flatMap(copy -> MergeBases.readAndRelease(cache, copy, any -> true));
    } catch (FsException e) {
      giveUp(e);
      return Optional.empty();
    }
  }

  /** The whole old version, which the caller must release; or null. */
  synchronized @Nullable Copy takeIfMergeable() {
    Copy copy =
        ended || size > MergeBases.MOST_BYTES || isBinary() ? null : copyOut(unsaved.copy());
    if (copy != null) {
      saved = null;
      close();
    }
    return copy;
  }

  // Only UTF-16 and UTF-32 have zeros in text, and their marks begin with one of these bytes.
  private boolean isBinary() {
    byte[] start = work.size() == 0 ? null : work.read(0);
    return start != null
        && (start[0] & 0xfe) != 0xfe
        && start[0] != 0
        && IntStream.range(0, start.length).anyMatch(i -> start[i] == 0);
  }

  /** Returns the saved copy, in use; or null, and then this has ended. */
  @GuardedBy("this")
  private @Nullable Copy copyOut(Ranges blocks) {
    Copy earlier = saved;
    if (earlier != null && !cache.unpark(earlier)) {
      saved = null;
      close();
      return null;
    }
    Copy copy = earlier != null ? earlier : cache.create(work.fileId());
    saved = null;
    try {
      if (earlier == null) {
        startAsBase(copy);
      }
      if (fill(copy, blocks)) {
        unsaved.removeAll(blocks);
        saved = copy;
        return copy;
      }
    } catch (FsException e) {
      giveUp(e);
    } finally {
      if (saved == null) {
        close();
        discard(copy);
      }
    }
    return null;
  }

  private void startAsBase(Copy copy) {
    Attr base = new Attr(work.fileId(), Mode.FILE, 1, 0, 0, 0, size, 0, 0, 0, 0, version, false);
    Ranges holes = Ranges.of(0, size).removeAll(Blocks.bytesOf(unsaved, size));
    copy.advance(base, Optional.empty(), holes);
  }

  private boolean fill(Copy copy, Ranges blocks) {
    for (long block = blocks.next(0); block >= 0; block = blocks.next(block + 1)) {
      byte[] data = work.readAsOf(block, version);
      if (data == null || !copy.fill(block, data, Urgency.READ)) {
        return false;
      }
    }
    return true;
  }

  private void giveUp(FsException cause) {
    LOG.debug("cannot save a file's old version: {}", cause.getMessage());
    close();
  }

  private void discard(Copy copy) {
    try {
      cache.release(copy, false);
    } catch (FsException e) {
      LOG.debug("cannot delete a file's old version: {}", e.getMessage());
    }
  }

  @Override
  public synchronized void close() {
    Copy copy = saved;
    saved = null;
    ended = true;
    unsaved.clear();
    if (copy != null && cache.unpark(copy)) {
      discard(copy);
    }
  }
}
