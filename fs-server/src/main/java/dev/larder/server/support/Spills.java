package dev.larder.server.support;

import static java.nio.charset.StandardCharsets.US_ASCII;
import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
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
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.BiPredicate;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Stages and undo records for which the state directory has no room. Each is a file in the export
 * that no mount sees, and a small <b>pointer</b> in the state directory stands for it.
 *
 * <p>A pointer has a second name in {@code spills/}, which it gets before the file is made. Once
 * that is its only name, the file is deleted. So no crash leaves one behind, and whoever has the
 * pointer moves or deletes it like any other record. While any pointer is in use, the state's
 * format is {@link StateFormat#WITH_SPILLS}.
 */
public final class Spills implements Held {
  /** Finds the directories that may take such a file. */
  public interface Places {
    /** Offers those on the way to this path, on its disk, from the top down, until one is taken. */
    boolean offer(RemotePath near, BiPredicate<Ref, Fd> taker);

    /** Opens one that was offered, wherever it is now; null if it is not found. May take long. */
    @Nullable Fd search(Ref directory);
  }

  /**
   * Says where a file is.
   *
   * @param format tells a pointer from the record that would otherwise be in its place
   * @param directory the absolute path when the file was made
   * @param place that directory in the export, by which it is found once it has moved
   * @param note what its owner must know even while the file cannot be found
   */
  public record Pointer(long format, RemotePath directory, Ref place, Name name, byte[] note) {}

  /** The subdirectory of the state that has an entry for each file. */
  public static final String REGISTRY = "spills";

  private static final Logger LOG = LoggerFactory.getLogger(Spills.class);

  /** "spill 1" in ASCII. */
  private static final long FORMAT = 0x7370696c6c2031L;

  /** Whom NFS makes the owner of root's files. */
  private static final int NOBODY = 65534;

  private static final String PREFIX = ".larder-spill-";
  private static final byte[] PREFIX_BYTES = PREFIX.getBytes(US_ASCII);

  /** How long the entry of an unused file waits for a directory that cannot be found. */
  private static final Duration MISSING_TIME = Duration.ofDays(30);

  private final Path state;
  private final Path registry;
  private final Reserve reserve;
  private volatile @Nullable Places places;

  /** A search is too costly to repeat. These are looked for only where they were made. */
  private final Set<Name> searchedInVain = ConcurrentHashMap.newKeySet();

  /** The directories of the files that this server has used, which may move. */
  @GuardedBy("this")
  private final Map<Name, Fd> directories = new HashMap<>();

  private volatile boolean mayHaveAny = true;

  Spills(Path state, Reserve reserve) {
    this.state = state;
    this.reserve = reserve;
    registry = state.resolve(REGISTRY);
  }

  /** Until this is called, nothing is spilled. */
  public void allow(Places where) {
    places = where;
  }

  /** Whether this or any other server could have given a file this name. */
  public static boolean isNameOfOne(Name name) {
    byte[] bytes = name.bytes();
    int length = PREFIX_BYTES.length;
    return bytes.length > length
        && Arrays.equals(bytes, 0, length, PREFIX_BYTES, 0, length)
        && Disk.idOf(new String(bytes, length, bytes.length - length, US_ASCII)).isPresent();
  }

  /**
   * Makes an empty file near one of these paths, and its pointer at {@code record}; both durably.
   * Returns null if no other disk than the state's is to be had.
   */
  @SuppressWarnings("GuardedBy") // The lambda runs at once.
  public synchronized @Nullable Fd create(Path record, byte[] note, List<RemotePath> near) {
    long full = Disk.stat(state).orElseThrow().filesystem();
    Places where = places;
    List<Fd> made = new ArrayList<>();
    for (RemotePath path : near) {
      if (where != null
          && where.offer(
              path,
              (place, directory) ->
                  directory.cachedStat().filesystem() != full
                      && createIn(place, directory, record, note, made))) {
        return made.get(0);
      }
    }
    return null;
  }

  @GuardedBy("this")
  private boolean createIn(Ref place, Fd directory, Path record, byte[] note, List<Fd> made) {
    Name name = Name.of(PREFIX + Disk.nameOf(new SecureRandom().nextLong()));
    Pointer pointer =
        new Pointer(FORMAT, RemotePath.of(Inodes.pathOf(directory)), place, name, note);
    Path entry = registry.resolve(name.toString());
    refuseOlderServers();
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

  /** Opens the directory at the path where the file was made; null if the file is not there. */
  public static @Nullable Fd directoryInPlace(Pointer pointer) {
    try (Fd directory = openDirectory(pointer.directory)) {
      return At.stat(directory, pointer.name) == null ? null : directory.reopen(Posix.O_PATH);
    } catch (FsException e) {
      if (e.is(Errno.ENOENT, Errno.ENOTDIR, Errno.ESTALE)) {
        return null;
      }
      throw e;
    }
  }

  /** Opens the file for reading, also if its directory has moved; null if it cannot be found. */
  public @Nullable Fd open(Pointer pointer) {
    locate(pointer, true);
    synchronized (this) {
      Fd directory = directories.get(pointer.name);
      return directory == null ? null : openIn(directory, pointer.name);
    }
  }

  /** Has the file's directory be among those that are open, if it can be found. */
  private void locate(Pointer pointer, boolean maySearch) {
    synchronized (this) {
      if (directories.containsKey(pointer.name)) {
        return;
      }
    }
    // Outside the lock, for which every publish waits.
    Fd found = directoryInPlace(pointer);
    Places where = places;
    if (found == null && maySearch && where != null && !searchedInVain.contains(pointer.name)) {
      found = where.search(pointer.place);
      if (found == null) {
        searchedInVain.add(pointer.name);
      }
    }
    synchronized (this) {
      if (found != null && directories.putIfAbsent(pointer.name, found) != null) {
        found.close();
      }
    }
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

  /** Moves a pointer here from the journal of a stopped sibling, and its entry with it. */
  public synchronized void adopt(Pointer pointer, Path from, Path to) {
    refuseOlderServers();
    Siblings.move(from, to);
    Path theirs = requireNonNull(from.getParent()).resolveSibling(REGISTRY);
    if (Siblings.has(theirs, Path.of(pointer.name.toString()))) {
      takeEntry(theirs.resolve(pointer.name.toString()));
    }
  }

  /** Makes it this server's job to delete the file of a stopped sibling's entry. */
  public synchronized void takeEntry(Path entry) {
    mayHaveAny = true;
    reserve.run(
        () -> {
          Disk.createDirectories(registry);
          Siblings.move(entry, registry.resolve(entry.getFileName()));
        });
  }

  /** Whether no pointer is left for this entry. */
  public static boolean isUnused(Path entry) {
    return Disk.stat(entry).filter(stat -> stat.links() > 1).isEmpty();
  }

  @GuardedBy("this")
  private void refuseOlderServers() {
    mayHaveAny = true;
    // A disk that copies on write needs room even for this.
    reserve.run(() -> StateFormat.of(state).changeTo(StateFormat.WITH_SPILLS));
  }

  /** Lowers a state's format if it has no pointers. The caller sees to it that none is added. */
  public static void admitOlderServersIfUnused(Path state) {
    if (StateFormat.of(state).says(StateFormat.WITH_SPILLS)
        && entriesIn(state).stream().allMatch(Spills::isUnused)) {
      syncJournal(state);
      StateFormat.of(state).changeTo(StateFormat.PLAIN);
    }
  }

  private static List<Path> entriesIn(Path state) {
    Path directory = state.resolve(REGISTRY);
    return Disk.list(directory).stream().map(directory::resolve).toList();
  }

  /** Deletes the files that nothing points to. It never fails; the next one tries again. */
  public void sweep() {
    sweep(true);
  }

  /** For a request, which must not wait: leaves the files that would have to be searched for. */
  public void sweepAtHand() {
    sweep(false);
  }

  private void sweep(boolean maySearch) {
    if (mayHaveAny) {
      unlessItFails(
          () -> {
            for (Path entry : finishedEntries()) {
              unlessItFails(() -> deleteIfUnused(entry, maySearch));
            }
            settle();
          });
    }
  }

  /** Under the lock, since an entry that is being made has no pointer yet. */
  private synchronized List<Path> finishedEntries() {
    return entriesIn(state);
  }

  private synchronized void settle() {
    reserve.run(() -> admitOlderServersIfUnused(state));
    mayHaveAny = !entriesIn(state).isEmpty();
  }

  private static void unlessItFails(Runnable step) {
    try {
      step.run();
    } catch (FsException e) {
      LOG.debug("cannot delete a spilled file yet: {}", e.getMessage());
    }
  }

  private void deleteIfUnused(Path entry, boolean maySearch) {
    if (isUnused(entry)) {
      Optional<Pointer> pointer = pointerAt(entry);
      pointer.ifPresent(each -> locate(each, maySearch));
      if (pointer.isEmpty()
          || deleteFile(pointer.get())
          || (maySearch && StateDir.idleFor(entry, MISSING_TIME))) {
        Disk.delete(entry);
      }
    }
  }

  /** Returns false if its directory has not been found. */
  private synchronized boolean deleteFile(Pointer pointer) {
    Fd directory = directories.get(pointer.name);
    if (directory == null) {
      return false;
    }
    syncJournal(state);
    try {
      At.remove(directory, pointer.name, false);
      sync(directory);
    } catch (FsException e) {
      if (!e.is(Errno.ENOENT, Errno.ESTALE)) {
        throw e;
      }
    }
    directories.remove(pointer.name);
    searchedInVain.remove(pointer.name);
    directory.close();
    return true;
  }

  /** Or a power loss could bring back an undo record that counts as gone. */
  private static void syncJournal(Path state) {
    Path journal = state.resolve("journal");
    if (Disk.stat(journal).isPresent()) {
      Disk.sync(journal);
    }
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
