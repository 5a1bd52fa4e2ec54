package dev.larder.server.export;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import dev.larder.protocol.Mode;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.FileHandle;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Stat;
import dev.larder.server.support.Hashing;
import java.util.Objects;
import org.jspecify.annotations.Nullable;

/**
 * Gives files their ids. An id differs from that of every other file of the export, also of an
 * earlier one with the same inode number, and it outlasts a rename, a restart and a remount.
 *
 * <p>A <b>short</b> id is the inode number, with 20 bits of its generation above bit 32. Caches and
 * intents on disk hold these, so they stay wherever they are unique: for the root, and for inode
 * numbers below 2^32 on the root's volume. A network filesystem's are its inode numbers.
 *
 * <p>Every other file has a <b>hashed</b> id: bit 62, a hash of volume, inode and generation, and
 * the low 16 bits of the inode number, by which a search can pass over most entries.
 */
final class FileIds {
  /** {@code shortId} is what a cache or an intent from the first release calls the file. */
  record Ids(long id, long shortId) {}

  private static final long HASHED = 1L << 62;
  private static final long INODE_BITS = 0xffff;

  private final Volume root;

  /** By their inode, the birth times of overlayfs files that were seen in a lower layer. */
  private final Cache<Long, Long> lowerBirths =
      Caffeine.newBuilder().maximumSize(200_000).executor(Runnable::run).build();

  FileIds(Volume root) {
    this.root = root;
  }

  Ids of(Fd inode, Stat stat, Volume volume, boolean isRoot) {
    FileHandle handle =
        volume.generation() == Volume.Generation.HANDLE ? FileHandle.of(inode) : null;
    long salt = handle == null ? 0 : handle.checksum();
    if (stat.filesystem() != root.device()) {
      salt += stat.filesystem() * 0x9e3779b1L;
    }
    long shortId = shortId(stat.inode(), salt);
    boolean isShort =
        (isRoot || (volume.equals(root) && isUnique(stat.inode(), volume.generation())))
            && !isReserved(shortId);
    return new Ids(isShort ? shortId : hashedId(inode, stat, volume, handle), shortId);
  }

  // Twenty bits keep the ids of ordinary disks exact in a double, as JavaScript holds them.
  static long shortId(long inode, long salt) {
    return Math.max(1, (inode ^ ((salt & 0xfffff) << 32)) & Long.MAX_VALUE);
  }

  /** Whether the file with this id can have this inode number, unless it is a directory. */
  static boolean mayHaveInode(long id, long inode) {
    return ((id ^ inode) & (id >= HASHED ? INODE_BITS : 0xffffffffL)) == 0;
  }

  static boolean isHashed(long id) {
    return id >= HASHED;
  }

  // In a larger inode number the generation would overlap bits that tell files apart.
  private static boolean isUnique(long inode, Volume.Generation generation) {
    return generation == Volume.Generation.NONE
        || (generation == Volume.Generation.HANDLE && inode >>> 32 == 0);
  }

  /** Mounts number their own inodes from 2^52 to 2^53. */
  private static boolean isReserved(long id) {
    return id >>> 52 == 1;
  }

  private long hashedId(Fd inode, Stat stat, Volume volume, @Nullable FileHandle ordinary) {
    FileHandle handle =
        volume.generation() == Volume.Generation.OVERLAY_HANDLE
            ? FileHandle.forComparing(inode)
            : ordinary;
    // An overlay may number a directory anew each time that it loads it.
    boolean lasts = handle == null || !volume.isOverlay() || !Mode.is(stat.mode(), Mode.DIRECTORY);
    long number = lasts ? stat.inode() : 0;
    long hash = Hashing.mix(volume.tag(), number);
    if (handle != null) {
      hash = Hashing.mix(hash, handle.bytes());
    } else if (volume.generation() != Volume.Generation.NONE) {
      hash = Hashing.mix(hash, stat.filesystem() == volume.device() ? 0 : stat.filesystem());
      hash = Hashing.mix(hash, firstBirth(hash, Inodes.birthTime(inode), volume));
    }
    return HASHED | ((hash >>> 2) & ~INODE_BITS) | (number & INODE_BITS);
  }

  // Copying a file up gives it a new birth time. But it keeps its number, which no other can get.
  private long firstBirth(long inode, long birth, Volume volume) {
    if (!volume.isOverlay()) {
      return birth;
    }
    if (birth < volume.upperBirth()) {
      lowerBirths.put(inode, birth);
      return birth;
    }
    return Objects.requireNonNullElse(lowerBirths.getIfPresent(inode), birth);
  }
}
