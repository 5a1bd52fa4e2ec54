package dev.larder.protocol.sys;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Name;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Calls on one name in an open directory. None of them follows a symlink unless it says so. */
public final class At {
  /** One result of {@code getdents}; {@code next} is where the reading goes on after it. */
  public record Dirent(Name name, long inode, boolean maybeDirectory, long next) {}

  private static final int DT_UNKNOWN = 0;
  private static final int DT_DIR = 4;

  private At() {}

  public static Fd open(Fd directory, Name name, int flags, int mode) {
    int all = flags | Posix.O_NOFOLLOW | Posix.O_CLOEXEC;
    return new Fd(
        directory.checkRoom(
            Posix.toOpen(flags).openat(directory.number(), path(name), all, mode), name),
        name);
  }

  /** A new file with no name yet. */
  public static Fd openUnnamed(Fd directory, int mode) {
    int flags = Posix.O_TMPFILE | Posix.O_RDWR | Posix.O_CLOEXEC;
    return new Fd(
        Posix.toChange().openat(directory.number(), new byte[] {'.', 0}, flags, mode), "new file");
  }

  public static @Nullable Stat stat(Fd directory, Name name) {
    return Stat.of(directory.number(), path(name), Posix.AT_SYMLINK_NOFOLLOW, name);
  }

  /** Follows the link, and takes what the kernel has without asking a FUSE or network server. */
  public static @Nullable Stat statCachedTarget(Fd directory, Name name) {
    return Stat.of(directory.number(), path(name), Stat.DONT_SYNC, name);
  }

  public static void mkdir(Fd directory, Name name, int mode) {
    directory.checkRoom(Posix.toChange().mkdirat(directory.number(), path(name), mode), name);
  }

  public static void mknod(Fd directory, Name name, int mode, long device) {
    directory.checkRoom(
        Posix.toChange().mknodat(directory.number(), path(name), mode, device), name);
  }

  public static void symlink(Fd directory, Name name, byte[] target) {
    directory.checkRoom(
        Posix.toChange().symlinkat(Posix.terminated(target), directory.number(), path(name)), name);
  }

  public static void link(Fd file, Fd directory, Name name) {
    directory.checkRoom(
        Posix.toChange()
            .linkat(
                Posix.AT_FDCWD,
                file.self(),
                directory.number(),
                path(name),
                Posix.AT_SYMLINK_FOLLOW),
        name);
  }

  /** Gives a file a further name, at a path of Larder's own. */
  public static void link(Fd file, Path to) {
    int here = Posix.AT_FDCWD;
    Posix.check(
        Posix.toChange()
            .linkat(here, file.self(), here, Posix.terminated(to), Posix.AT_SYMLINK_FOLLOW),
        to);
  }

  /** Renames a file to a path of Larder's own. */
  public static void moveOut(Fd directory, Name name, Path to) {
    Posix.check(
        Posix.toChange()
            .renameat2(directory.number(), path(name), Posix.AT_FDCWD, Posix.terminated(to), 0),
        name);
  }

  public static void moveIn(Path from, Fd directory, Name name) {
    Posix.check(
        Posix.toChange()
            .renameat2(Posix.AT_FDCWD, Posix.terminated(from), directory.number(), path(name), 0),
        name);
  }

  public static void remove(Fd directory, Name name, boolean isDirectory) {
    int flags = isDirectory ? Posix.AT_REMOVEDIR : 0;
    Posix.check(Posix.toChange().unlinkat(directory.number(), path(name), flags), name);
  }

  public static void rename(Fd fromDirectory, Name from, Fd toDirectory, Name to, int flags) {
    Posix.check(
        Posix.toChange()
            .renameat2(fromDirectory.number(), path(from), toDirectory.number(), path(to), flags),
        from);
  }

  /**
   * Fails if the name is taken. Where the filesystem cannot check that itself, this looks first.
   */
  public static void renameToFreeName(Fd fromDirectory, Name from, Fd toDirectory, Name to) {
    try {
      rename(fromDirectory, from, toDirectory, to, Posix.RENAME_NOREPLACE);
    } catch (FsException e) {
      if (!e.is(Errno.EINVAL)) {
        throw e;
      }
      if (stat(toDirectory, to) != null) {
        throw new FsException(Errno.EEXIST, to + " exists");
      }
      rename(fromDirectory, from, toDirectory, to, 0);
    }
  }

  /** Up to {@code limit} entries, from position {@code start}, without "." and "..". */
  public static List<Dirent> entries(Fd directory, long start, int limit) {
    try (Fd reader = directory.reopen(Posix.O_RDONLY | Posix.O_DIRECTORY)) {
      return readEntries(reader, start, limit, limit);
    }
  }

  /**
   * Lists a directory that is open for reading, and whose position no one else uses.
   *
   * @param expected about how many entries there will be
   */
  public static List<Dirent> readEntries(Fd reader, long start, int limit, int expected) {
    List<Dirent> entries = new ArrayList<>();
    // The kernel fills the whole buffer, so a short listing gets a short one.
    ByteBuffer raw = Posix.struct(Math.min(32, Math.max(1, expected / 4)) * 1024);
    Posix.check(Posix.C.lseek(reader.number(), start, 0), reader);
    while (entries.size() < limit) {
      long length =
          Posix.check(Posix.C.getdents64(reader.number(), raw.array(), raw.capacity()), reader);
      if (length == 0) {
        break;
      }
      for (int at = 0; at < length && entries.size() < limit; at += raw.getShort(at + 16)) {
        byte[] name = Posix.untilNul(raw.array(), at + 19);
        int type = raw.get(at + 18);
        if (!Name.isDots(name) && name.length <= Name.MAX_LENGTH) {
          boolean maybeDirectory = type == DT_DIR || type == DT_UNKNOWN;
          entries.add(
              new Dirent(Name.of(name), raw.getLong(at), maybeDirectory, raw.getLong(at + 8)));
        }
      }
    }
    return entries;
  }

  private static byte[] path(Name name) {
    return Posix.terminated(name.bytes());
  }
}
