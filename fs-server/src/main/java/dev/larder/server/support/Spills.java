package dev.larder.server.support;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Sealed;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.security.SecureRandom;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Stages and undo records for which the state directory has no room. Each is a file in the export
 * that no mount sees, and a small <b>pointer</b> in the state directory stands for it.
 *
 * <p>A pointer has a second name in {@code spills/}, which it gets before the file is made. Once
 * that is its only name, the file is deleted. So no crash leaves one behind, and whoever has the
 * pointer moves or deletes it like any other record.
 */
public final class Spills implements Held {
  /** Finds the directories that may take such a file. */
  public interface Places {
    /** Offers those on the way to this path, on its disk, from the top down, until one is taken. */
    boolean offer(RemotePath near, Predicate<Fd> taker);
  }

  /**
   * Says where a file is.
   *
   * @param format tells a pointer from the record that would otherwise be in its place
   * @param directory the absolute path when the file was made
   * @param note what its owner must know even while the file cannot be found
   */
  public record Pointer(long format, RemotePath directory, Name name, byte[] note) {}

  private static final Logger LOG = LoggerFactory.getLogger(Spills.class);

  /** "spill 1" in ASCII. */
  private static final long FORMAT = 0x7370696c6c2031L;

  /** Whom NFS makes the owner of root's files. */
  private static final int NOBODY = 65534;

  private final Path registry;
  private final Path journal;
  private final Reserve reserve;
  private final String prefix;
  private volatile Places places = (near, taker) -> false;

  /** The directories of the files that this server has used, which may move. Guarded by this. */
  @GuardedBy("this")
  private final Map<Name, Fd> directories = new HashMap<>();

  private volatile boolean mayHaveAny = true;

  Spills(Path state, long stateId, Reserve reserve) {
    this.reserve = reserve;
    registry = state.resolve("spills");
    journal = state.resolve("journal");
    prefix = ".larder-" + Disk.nameOf(stateId) + "-";
  }

  /** Until this is called, nothing is spilled. */
  public void allow(Places where) {
    places = where;
  }

  /** What the names of this server's files begin with. */
  public String prefix() {
    return prefix;
  }

  /**
   * Makes an empty file near one of these paths, and its pointer at {@code record}; both durably.
   * Returns null if no other disk than the state's is to be had.
   */
  @SuppressWarnings("GuardedBy") // The lambda runs at once.
  public synchronized @Nullable Fd create(Path record, byte[] note, List<RemotePath> near) {
    long full = Disk.stat(requireNonNull(registry.getParent())).orElseThrow().filesystem();
    List<Fd> made = new ArrayList<>();
    for (RemotePath path : near) {
      if (places.offer(
          path,
          directory ->
              directory.cachedStat().filesystem() != full
                  && createIn(directory, record, note, made))) {
        return made.get(0);
      }
    }
    return null;
  }

  @GuardedBy("this")
  private boolean createIn(Fd directory, Path record, byte[] note, List<Fd> made) {
    Name name = Name.of(prefix + Disk.nameOf(new SecureRandom().nextLong()));
    Pointer pointer = new Pointer(FORMAT, RemotePath.of(Inodes.pathOf(directory)), name, note);
    Path entry = registry.resolve(name.toString());
    mayHaveAny = true;
    reserve.run(
        () -> {
          Disk.createDirectories(registry);
          Disk.replace(entry, Sealed.seal(pointer), true);
        });
    Fd file;
    try {
      file = At.open(directory, name, Posix.O_RDWR | Posix.O_CREAT | Posix.O_EXCL, 0600);
    } catch (FsException e) {
      Disk.delete(entry);
      if (e.is(Errno.EACCES, Errno.EPERM, Errno.EROFS, Errno.ENOENT, Errno.ESTALE)) {
        return false;
      }
      throw e;
    }
    try {
      directories.put(name, directory.reopen(Posix.O_PATH));
      sync(directory);
      Path parent = requireNonNull(record.getParent());
      try (Fd source = Fd.open(entry, Posix.O_PATH);
          Fd target = Fd.open(parent, Posix.O_PATH)) {
        reserve.run(() -> At.link(source, target, Name.of(record.getFileName().toString())));
        Disk.sync(entry);
        Disk.sync(parent);
      }
      return made.add(file);
    } catch (RuntimeException | Error e) {
      file.close();
      throw e;
    }
  }

  /** The pointer at the start of these bytes, if it is one. */
  public static Optional<Pointer> pointerIn(ByteBuffer record) {
    return Sealed.next(Pointer.class, record.duplicate())
        .filter(pointer -> pointer.format == FORMAT);
  }

  public static Optional<Pointer> pointerAt(Path record) {
    return Disk.read(record).map(ByteBuffer::wrap).flatMap(Spills::pointerIn);
  }

  /** Opens the file for reading where it was made; null if it is not there. */
  public static @Nullable Fd openInPlace(Pointer pointer) {
    try (Fd directory = openDirectory(pointer.directory)) {
      return openIn(directory, pointer.name);
    } catch (FsException e) {
      if (e.is(Errno.ENOENT, Errno.ENOTDIR, Errno.ESTALE)) {
        return null;
      }
      throw e;
    }
  }

  /**
   * Opens the file for reading, also if its directory has moved along with what is at this path.
   */
  @SuppressWarnings("GuardedBy") // The lambda runs at once.
  public synchronized @Nullable Fd open(Pointer pointer, RemotePath near) {
    Fd file = directories.containsKey(pointer.name) ? null : openInPlace(pointer);
    if (file == null && !directories.containsKey(pointer.name)) {
      places.offer(
          near,
          directory ->
              At.stat(directory, pointer.name) != null
                  && directories.put(pointer.name, directory.reopen(Posix.O_PATH)) == null);
    }
    Fd directory = directories.get(pointer.name);
    return file != null || directory == null ? file : openIn(directory, pointer.name);
  }

  // Others may write in that directory, and must not get bytes of theirs into our user's files.
  private static @Nullable Fd openIn(Fd directory, Name name) {
    if (At.stat(directory, name) == null) {
      return null;
    }
    try (Fd found = At.open(directory, name, Posix.O_PATH, 0)) {
      Stat stat = found.stat();
      boolean isOurs =
          Mode.is(stat.mode(), Mode.FILE)
              && stat.links() == 1
              && (stat.uid() == Posix.getuid() || (Posix.getuid() == 0 && stat.uid() == NOBODY));
      return isOurs ? found.reopen(Posix.O_RDONLY) : null;
    }
  }

  private static Fd openDirectory(RemotePath absolute) {
    if (absolute.isRoot()) {
      return Fd.open(Path.of("/"), Posix.O_PATH);
    }
    try (Fd parent = openDirectory(absolute.parent())) {
      return At.open(parent, absolute.last(), Posix.O_PATH | Posix.O_DIRECTORY, 0);
    }
  }

  /** Has the next sweep look again, after pointers have come from another server. */
  public void recount() {
    mayHaveAny = true;
  }

  /** Deletes the files that nothing points to. It never fails; the next one tries again. */
  public void sweep() {
    if (mayHaveAny) {
      synchronized (this) {
        try {
          List<String> names = Disk.list(registry);
          mayHaveAny = !names.isEmpty();
          for (String name : names) {
            if (Disk.stat(registry.resolve(name)).filter(stat -> stat.links() == 1).isPresent()) {
              delete(registry.resolve(name));
            }
          }
        } catch (FsException e) {
          LOG.debug("cannot delete a spilled file yet: {}", e.getMessage());
        }
      }
    }
  }

  @GuardedBy("this")
  private void delete(Path entry) {
    Pointer pointer = pointerAt(entry).orElse(null);
    if (pointer != null) {
      // Or a power loss could bring an undo record back without its bytes.
      if (Disk.stat(journal).isPresent()) {
        Disk.sync(journal);
      }
      Fd known = directories.remove(pointer.name);
      try (Fd directory = known != null ? known : openDirectory(pointer.directory)) {
        At.remove(directory, pointer.name, false);
        sync(directory);
      } catch (FsException e) {
        if (!e.is(Errno.ENOENT, Errno.ENOTDIR, Errno.ESTALE)) {
          throw e;
        }
      }
    }
    Disk.delete(entry);
  }

  private static void sync(Fd directory) {
    try (Fd readable = directory.reopen(Posix.O_RDONLY)) {
      readable.sync();
    } catch (FsException e) {
      // Only a directory that this user may read can be synced.
      if (!e.is(Errno.EACCES)) {
        throw e;
      }
    }
  }

  @Override
  public synchronized void close() {
    directories.values().forEach(Fd::close);
    directories.clear();
  }
}
