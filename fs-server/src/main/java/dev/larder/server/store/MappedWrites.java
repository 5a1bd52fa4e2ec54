package dev.larder.server.store;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.server.export.Item;
import dev.larder.server.export.Volume;
import dev.larder.server.support.Hashing;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Makes a store through a mapping, by a program that uses the export directly, change the file's
 * version. The kernel moves mtime only for the first store to a page since that was written to the
 * disk, so the pages are sent there whenever a mount reads the file.
 *
 * <p>A filesystem in memory never does that. There the content's checksum is kept, and the server
 * moves mtime itself when it finds other content under the same version.
 */
public final class MappedWrites {
  private record Seen(Version version, long checksum) {}

  private static final Logger LOG = LoggerFactory.getLogger(MappedWrites.class);

  /** A checksum reads the whole file, at each open and publish. */
  private static final long LARGEST_CHECKED = 64 << 20;

  private final Versions versions;
  private final InodeLocks inodeLocks;
  private final Cache<Long, Seen> seen =
      Caffeine.newBuilder().maximumSize(200_000).executor(Runnable::run).build();

  public MappedWrites(Versions versions, InodeLocks inodeLocks) {
    this.versions = versions;
    this.inodeLocks = inodeLocks;
  }

  /** Call it after taking the version and before reading any of it. */
  public void beforeReading(Item item, Fd content, Version version) {
    assert InodeLocks.isHeld(item.id());
    Volume volume = item.volume();
    if (volume.isInMemory() || (volume.isOverlay() && !content.writePages())) {
      Seen earlier = seen.getIfPresent(item.id());
      if (!version.isProvisional()
          && (earlier == null || !earlier.version.sameContent(version))
          && content.stat().size() <= LARGEST_CHECKED) {
        seen.put(item.id(), new Seen(version, checksum(content)));
      }
    } else if (!volume.isOnNetwork()) {
      content.startSyncOfAll();
    }
  }

  /** The writer keeps the new version without reading it. */
  public void published(Item item, Version version) {
    assert InodeLocks.isHeld(item.id());
    // Elsewhere the publish has just written every page.
    if (item.volume().isInMemory() || item.volume().isOverlay()) {
      try (Fd content = item.open(Posix.O_RDONLY)) {
        beforeReading(item, content, version);
      } catch (FsException e) {
        LOG.debug("cannot take the checksum of {}: {}", item.path(), e.getMessage());
      }
    }
  }

  /** Whether {@link #check} can find anything. */
  public boolean hasChecksums() {
    return seen.estimatedSize() > 0;
  }

  /** Moves the file's mtime if its content has changed and its version has not. */
  public void check(Item item) {
    if (seen.getIfPresent(item.id()) == null) {
      return;
    }
    try (Held locked = inodeLocks.read(item.id());
        Fd content = item.open(Posix.O_RDONLY)) {
      Seen earlier = seen.getIfPresent(item.id());
      // Twice, since an ordinary write may land while the checksum is taken.
      if (earlier != null
          && isAt(item, earlier.version)
          && checksum(content) != earlier.checksum
          && isAt(item, earlier.version)) {
        Inodes.setTimes(content, AttrChange.KEEP_TIME, Posix.now());
      }
    } catch (FsException e) {
      LOG.warn("mounts may miss a store through a mapping of {}: {}", item.path(), e.getMessage());
    }
  }

  private boolean isAt(Item item, Version version) {
    return versions.of(item.id(), item.fd().stat()).sameContent(version);
  }

  private static long checksum(Fd content) {
    long size = Math.min(LARGEST_CHECKED, content.stat().size());
    byte[] block = new byte[(int) Math.min(size, Blocks.SIZE)];
    long sum = 0;
    for (long offset = 0; offset < size; offset += block.length) {
      sum =
          Hashing.mix(sum, Blocks.checksum(block, 0, content.read(offset, block, 0, block.length)));
    }
    return sum;
  }
}
