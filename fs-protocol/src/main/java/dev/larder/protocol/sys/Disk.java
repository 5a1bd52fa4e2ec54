package dev.larder.protocol.sys;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.concurrent.ThreadLocalRandom;

/** Larder's own files and directories, all private to their user. */
public final class Disk {
  /** Ends the name of a file that is being written, and that a crash may leave behind. */
  public static final String PARTIAL = ".partial";

  private Disk() {}

  public static void createDirectories(Path directory) {
    if (!Files.isDirectory(directory)) {
      Path parent = requireNonNull(directory.toAbsolutePath().getParent());
      createDirectories(parent);
      int result = Posix.toChange().mkdirat(Posix.AT_FDCWD, Posix.terminated(directory), 0700);
      if (result < 0 && Posix.errno() == Errno.EEXIST && Files.isDirectory(directory)) {
        return;
      }
      Posix.check(result, directory);
      sync(parent);
    }
  }

  /** Flushes a file, or a directory's entries, to the disk. */
  public static void sync(Path path) {
    try (Fd fd = Fd.open(path, Posix.O_RDONLY)) {
      fd.sync();
    }
  }

  /** The file's bytes, or empty if there is no such file. */
  public static Optional<byte[]> read(Path file) {
    try (Fd fd = Fd.open(file, Posix.O_RDONLY)) {
      byte[] data = new byte[Math.toIntExact(fd.stat().size())];
      int length = fd.read(0, data, 0, data.length);
      return Optional.of(length == data.length ? data : Arrays.copyOf(data, length));
    } catch (FsException e) {
      if (e.is(Errno.ENOENT, Errno.ESTALE)) {
        return Optional.empty();
      }
      throw e;
    }
  }

  /** Replaces the file in one step. If {@code durable}, that survives a power loss. */
  public static void replace(Path file, byte[] content, boolean durable) {
    Path partial = writeBeside(file, content, durable);
    try {
      rename(partial, file);
    } catch (FsException e) {
      delete(partial);
      throw e;
    }
    if (durable) {
      syncParent(file);
    }
  }

  /** Creates the file, whole and durably, unless it exists or another process gets there first. */
  public static void createOnce(Path file, byte[] content) {
    Path partial = writeBeside(file, content, true);
    try {
      int here = Posix.AT_FDCWD;
      int result =
          Posix.toChange().linkat(here, Posix.terminated(partial), here, Posix.terminated(file), 0);
      if (result < 0 && Posix.errno() != Errno.EEXIST) {
        Posix.check(result, file);
      }
    } finally {
      delete(partial);
    }
    syncParent(file);
  }

  /**
   * Makes the file at least this long, with room on the disk for all its bytes. It holds only
   * zeros.
   */
  public static void allocate(Path file, int size) {
    try (Fd fd = Fd.open(file, Posix.O_WRONLY | Posix.O_CREAT)) {
      if (Posix.toChange().fallocate(fd.number(), 0, 0, size) < 0) {
        fd.write(0, new byte[size]);
      }
    }
  }

  public static void link(Path from, Path to) {
    int here = Posix.AT_FDCWD;
    Posix.check(
        Posix.toChange().linkat(here, Posix.terminated(from), here, Posix.terminated(to), 0), from);
  }

  public static void rename(Path from, Path to) {
    int here = Posix.AT_FDCWD;
    Posix.check(
        Posix.toChange().renameat2(here, Posix.terminated(from), here, Posix.terminated(to), 0),
        from);
  }

  /** Deletes a file, or a directory with its files, if it exists. */
  public static void delete(Path path) {
    byte[] raw = Posix.terminated(path);
    int result = Posix.toChange().unlinkat(Posix.AT_FDCWD, raw, 0);
    if (result < 0 && Posix.errno() == Errno.EISDIR) {
      list(path).forEach(name -> delete(path.resolve(name)));
      result = Posix.toChange().unlinkat(Posix.AT_FDCWD, raw, Posix.AT_REMOVEDIR);
    }
    if (result < 0 && Posix.errno() != Errno.ENOENT) {
      Posix.check(result, path);
    }
  }

  /** The names in a directory; none if it does not exist. */
  public static List<String> list(Path directory) {
    List<String> names = new ArrayList<>();
    try (Fd fd = Fd.open(directory, Posix.O_PATH | Posix.O_DIRECTORY)) {
      for (At.Dirent entry : At.entries(fd, 0, Integer.MAX_VALUE)) {
        names.add(new String(entry.name().bytes(), UTF_8));
      }
    } catch (FsException e) {
      if (!e.is(Errno.ENOENT, Errno.ESTALE)) {
        throw e;
      }
    }
    return names;
  }

  /** The numbers whose {@link #nameOf} is in a directory, with the given ending. */
  public static List<Long> listIds(Path directory, String ending) {
    List<Long> ids = new ArrayList<>();
    for (String name : list(directory)) {
      if (name.endsWith(ending)) {
        idOf(name.substring(0, name.length() - ending.length())).ifPresent(ids::add);
      }
    }
    return ids;
  }

  /** Larder names its files by number, never by a user's text. */
  public static String nameOf(long id) {
    return Long.toHexString(id);
  }

  public static OptionalLong idOf(String name) {
    try {
      long id = Long.parseUnsignedLong(name, 16);
      return nameOf(id).equals(name) ? OptionalLong.of(id) : OptionalLong.empty();
    } catch (NumberFormatException e) {
      return OptionalLong.empty();
    }
  }

  public static Optional<Stat> stat(Path path) {
    return Optional.ofNullable(Stat.of(Posix.AT_FDCWD, Posix.terminated(path), 0, path));
  }

  private static Path writeBeside(Path file, byte[] content, boolean durable) {
    String unique = nameOf(ThreadLocalRandom.current().nextLong());
    Path partial = file.resolveSibling(file.getFileName() + "." + unique + PARTIAL);
    try (Fd fd = Fd.open(partial, Posix.O_WRONLY | Posix.O_CREAT | Posix.O_EXCL)) {
      fd.write(0, content);
      if (durable) {
        fd.sync();
      }
    } catch (FsException e) {
      delete(partial);
      throw e;
    }
    return partial;
  }

  private static void syncParent(Path file) {
    sync(requireNonNull(file.toAbsolutePath().getParent()));
  }
}
