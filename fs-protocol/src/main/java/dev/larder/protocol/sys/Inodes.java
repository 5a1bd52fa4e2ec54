package dev.larder.protocol.sys;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Mode;
import dev.larder.protocol.XattrNames;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;

/** Attributes of an inode, through a descriptor that may be a mere {@code O_PATH}. */
public final class Inodes {
  private static final int XATTR_MAX = 64 * 1024;
  private static final int XATTR_USUAL = 256;

  private Inodes() {}

  public static void chmod(Fd inode, int mode) {
    Posix.check(Posix.toChange().chmod(inode.self(), mode & Mode.PERMISSIONS), inode);
  }

  public static void chown(Fd inode, int uid, int gid) {
    Posix.check(
        Posix.toChange().fchownat(inode.number(), Posix.EMPTY_PATH, uid, gid, Posix.AT_EMPTY_PATH),
        inode);
  }

  /** Sets each time that is not {@link AttrChange#KEEP_TIME}. */
  public static void setTimes(Fd inode, long atime, long mtime) {
    long[] times = {Posix.secondsOf(atime), nanos(atime), Posix.secondsOf(mtime), nanos(mtime)};
    Posix.check(Posix.toChange().utimensat(Posix.AT_FDCWD, inode.self(), times, 0), inode);
  }

  /** Sets both times to this machine's present, which anyone may do who may write the file. */
  public static void touch(Fd inode) {
    long[] times = {0, Posix.UTIME_NOW, 0, Posix.UTIME_NOW};
    Posix.check(Posix.toChange().utimensat(Posix.AT_FDCWD, inode.self(), times, 0), inode);
  }

  /**
   * False if permissions deny this process one of these {@link Rights}. Other obstacles do not
   * count.
   */
  public static boolean isPermitted(Fd inode, int rights) {
    return Posix.C.access(inode.self(), rights) == 0
        || (Posix.errno() != Errno.EACCES && Posix.errno() != Errno.EPERM);
  }

  private static long nanos(long time) {
    return time == AttrChange.KEEP_TIME ? Posix.UTIME_OMIT : Posix.nanosOf(time);
  }

  public static byte[] readLink(Fd inode) {
    byte[] target = new byte[4096];
    long length = Posix.C.readlinkat(inode.number(), Posix.EMPTY_PATH, target, target.length);
    return Arrays.copyOf(target, (int) Posix.check(length, inode));
  }

  /** Where the kernel says that an open file is now; no bytes if it cannot. */
  public static byte[] pathOf(Fd file) {
    byte[] path = new byte[4096];
    long length = Posix.C.readlinkat(Posix.AT_FDCWD, file.self(), path, path.length);
    return Arrays.copyOf(path, (int) Math.max(0, length));
  }

  /** A number that tells this inode from earlier ones with its inode number; 0 if unknown. */
  public static int generation(Fd inode) {
    FileHandle handle = FileHandle.of(inode);
    return handle == null ? 0 : handle.checksum();
  }

  /** When the inode was made; 0 if the filesystem does not say. */
  public static long birthTime(Fd inode) {
    return Stat.birthTime(inode);
  }

  /** The names of the inode's extended attributes. */
  public static List<byte[]> listXattrs(Fd inode) {
    byte[] raw = new byte[XATTR_MAX];
    long length = Posix.C.listxattr(inode.self(), raw, raw.length);
    List<byte[]> names = new ArrayList<>();
    if (length < 0 && Posix.errno() == Errno.EOPNOTSUPP) {
      return names;
    }
    Posix.check(length, inode);
    for (int at = 0; at < length; ) {
      byte[] name = Posix.untilNul(raw, at);
      names.add(name);
      at += name.length + 1;
    }
    return names;
  }

  /** Whether the inode is known to have no extended attributes that mounts can see. */
  public static boolean lacksXattrs(Fd inode) {
    byte[] raw = new byte[256];
    long length = Posix.C.listxattr(inode.self(), raw, raw.length);
    for (int at = 0; at < length; ) {
      byte[] name = Posix.untilNul(raw, at);
      if (XattrNames.isShared(name)) {
        return false;
      }
      at += name.length + 1;
    }
    return length >= 0 || Posix.errno() == Errno.EOPNOTSUPP;
  }

  public static Optional<byte[]> getXattr(Fd inode, byte[] name) {
    byte[] value = new byte[XATTR_USUAL];
    long length = Posix.C.getxattr(inode.self(), Posix.terminated(name), value, value.length);
    if (length < 0 && Posix.errno() == Errno.ERANGE) {
      value = new byte[XATTR_MAX];
      length = Posix.C.getxattr(inode.self(), Posix.terminated(name), value, value.length);
    }
    if (length < 0 && (Posix.errno() == Errno.ENODATA || Posix.errno() == Errno.EOPNOTSUPP)) {
      return Optional.empty();
    }
    return Optional.of(Arrays.copyOf(value, (int) Posix.check(length, inode)));
  }

  public static void setXattr(Fd inode, byte[] name, byte[] value, int flags) {
    Posix.check(
        Posix.toChange().setxattr(inode.self(), Posix.terminated(name), value, value.length, flags),
        inode);
  }

  public static void removeXattr(Fd inode, byte[] name) {
    Posix.check(Posix.toChange().removexattr(inode.self(), Posix.terminated(name)), inode);
  }

  /** The {@code struct statfs} of the inode's filesystem, as 64-bit words. */
  public static long[] statfs(Fd inode) {
    ByteBuffer raw = Posix.struct(128);
    Posix.check(Posix.C.fstatfs(inode.number(), raw.array()), inode);
    long[] words = new long[16];
    raw.asLongBuffer().get(words);
    return words;
  }

  /**
   * Makes the whole filesystem of an inode durable. That takes a descriptor for reading, which a
   * directory above it may grant where the inode itself does not.
   */
  public static void syncFilesystem(Fd inode) {
    byte[] path = pathOf(inode);
    int flags = Posix.O_RDONLY | Posix.O_DIRECTORY | Posix.O_CLOEXEC;
    for (int end = path.length; end > 0; end--) {
      if (end == path.length || path[end - 1] == '/') {
        byte[] above = Posix.terminated(Arrays.copyOf(path, end));
        int number = Posix.C.openat(Posix.AT_FDCWD, above, flags, 0);
        try (Fd directory = number < 0 ? null : new Fd(number, inode)) {
          if (directory != null && directory.stat().filesystem() == inode.stat().filesystem()) {
            Posix.check(Posix.C.syncfs(directory.number()), inode);
            return;
          }
        }
      }
    }
    Posix.C.sync();
  }
}
