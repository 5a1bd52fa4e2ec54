package dev.larder.protocol.sys;

import dev.larder.protocol.Errno;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import org.jspecify.annotations.Nullable;

/** The result of {@code statx}, whose layout is the same on every architecture. */
public record Stat(
    long filesystem,
    long inode,
    int mode,
    int links,
    int uid,
    int gid,
    long device,
    long size,
    long sectors,
    long atime,
    long mtime,
    long ctime) {

  /** Takes what the kernel has, without asking a FUSE or network server. */
  public static final int DONT_SYNC = 0x4000;

  /** Asks that server, whatever the kernel has. */
  private static final int FORCE_SYNC = 0x2000;

  /** The size of the structure. */
  public static final int BYTES = 256;

  public static final int BASIC_STATS = 0x7ff;
  private static final int BIRTH_TIME = 0x800;

  private static volatile boolean cacheIsStale;

  /**
   * Has every later look at a file ask its network server, since NFS would answer from its cache
   * for up to a minute. It costs nothing on a local disk.
   */
  public static void distrustCache() {
    cacheIsStale = true;
  }

  /** Whether both are of one inode, given that it has stayed open in between. */
  public boolean isOfSameInode(Stat other) {
    return inode == other.inode && filesystem == other.filesystem;
  }

  /** Returns null where nothing has that path. */
  static @Nullable Stat of(int directory, byte[] path, int flags, Object subject) {
    ByteBuffer raw = Posix.struct(BYTES);
    int sync = cacheIsStale && (flags & DONT_SYNC) == 0 ? FORCE_SYNC : 0;
    int result = Posix.C.statx(directory, path, flags | sync, BASIC_STATS, raw.array());
    if (result < 0 && Posix.errno() == Errno.ENOENT) {
      return null;
    }
    Posix.check(result, subject);
    return decode(raw.array());
  }

  public static Stat decode(byte[] result) {
    ByteBuffer raw = ByteBuffer.wrap(result).order(ByteOrder.nativeOrder());
    return new Stat(
        deviceAt(raw, 136),
        raw.getLong(32),
        Short.toUnsignedInt(raw.getShort(28)),
        raw.getInt(16),
        raw.getInt(20),
        raw.getInt(24),
        deviceAt(raw, 128),
        raw.getLong(40),
        raw.getLong(48),
        timeAt(raw, 64),
        timeAt(raw, 112),
        timeAt(raw, 96));
  }

  static long birthTime(Fd inode) {
    ByteBuffer raw = Posix.struct(BYTES);
    Posix.check(
        Posix.C.statx(
            inode.number(), Posix.EMPTY_PATH, Posix.AT_EMPTY_PATH, BIRTH_TIME, raw.array()),
        inode);
    return (raw.getInt(0) & BIRTH_TIME) == 0 ? 0 : timeAt(raw, 80);
  }

  private static long timeAt(ByteBuffer raw, int offset) {
    return Posix.nanos(raw.getLong(offset), raw.getInt(offset + 8));
  }

  private static long deviceAt(ByteBuffer raw, int offset) {
    return deviceOf(raw.getInt(offset), raw.getInt(offset + 4));
  }

  /** The kernel's 32-bit encoding, which both mknod and FUSE take. */
  public static long deviceOf(long major, long minor) {
    return (minor & 0xff) | (major << 8) | ((minor & ~0xffL) << 12);
  }
}
