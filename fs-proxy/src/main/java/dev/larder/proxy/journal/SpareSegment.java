package dev.larder.proxy.journal;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.FsException;
import dev.larder.protocol.sys.Disk;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.cache.Urgency;
import java.nio.file.Path;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A file whose room is set aside on the disk, to become a file of the journal once the disk is
 * full. Nothing can be sent without a checkpoint, and only sending frees the journal's room.
 */
final class SpareSegment {
  private static final Logger LOG = LoggerFactory.getLogger(SpareSegment.class);
  private static final long LARGEST = 256 << 10;

  private final FileCache cache;
  private final Path path;
  private final int size;
  private boolean isReady;

  SpareSegment(FileCache cache, Path directory) {
    this.cache = cache;
    path = directory.resolve("spare");
    size = (int) Blocks.wholePages(Math.min(LARGEST, cache.limit() / 256));
  }

  /** Makes the file, unless it is there or finds no room. It holds zeros, which end a journal. */
  void prepare() {
    if (isReady || !cache.reserve(size, Urgency.WRITE)) {
      return;
    }
    try {
      Disk.allocate(path, size);
      isReady = true;
    } catch (FsException e) {
      LOG.debug("cannot set room aside for the journal: {}", e.getMessage());
    } finally {
      cache.recount(path, size);
    }
  }

  /** Gives the file this name. Returns false if there is none. */
  boolean moveTo(Path target) {
    if (Disk.stat(path).isEmpty()) {
      return false;
    }
    Disk.rename(path, target);
    isReady = false;
    cache.recount(path, 0);
    cache.recount(target, 0);
    return true;
  }

  void delete() {
    Disk.delete(path);
    isReady = false;
    cache.recount(path, 0);
  }
}
