package dev.larder.proxy.cache;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.LockType;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.FormatFile;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Sealed;
import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Collection;
import java.util.List;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.Set;

/** The cache's directory: private to its user, used by one process, and tied to one export. */
public final class CacheDir implements Held {
  /** Who has the lock. The boot and the inode tell this directory from a copy of it. */
  private record Tenant(long session, String boot, long inode) {}

  /** The file of the inode numbers and times that programs have seen. */
  public static final String IDENTITIES = "identities";

  /** The directory of write-back's journal. */
  public static final String JOURNAL = "journal";

  /** The file of the listings for an offline start. */
  public static final String NAMES = "names";

  /** The file of the symlink targets and xattrs that go with those. */
  public static final String EXTRAS = "extras";

  /** The note on the mount point and address of a cache that the user did not name. */
  public static final String ORIGIN = "origin";

  /** For a process that mounts nothing. The next mount then still knows its predecessor. */
  public static final long NO_SESSION = 0;

  static final String INDEX = "index";
  static final String PINS = "pins";
  static final String DATA = "data";
  static final String WORK = "work";

  private static final int FORMAT = 1;

  private static final String NOTE = ".note";
  private static final Set<String> OWN_NAMES =
      Set.of(
          "lock",
          FormatFile.NAME,
          INDEX,
          NAMES,
          EXTRAS,
          PINS,
          ORIGIN,
          IDENTITIES,
          JOURNAL,
          DATA,
          WORK,
          "lost+found");

  private final Path root;
  private final Fd lock;
  private final FormatFile format;
  private final long predecessor;

  /** Throws {@link SetupException}. */
  public CacheDir(Path root, long session) {
    this.root = root;
    format = formatOf(root);

    try {
      Disk.createDirectories(root);
      requireOurs();
      lock = Fd.open(root.resolve("lock"), Posix.O_RDWR | Posix.O_CREAT);
      if (!awaitLock()) {
        lock.close();
        throw refusal("is in use by another mount: unmount that, or pass another --cache-dir");
      }
      Tenant tenant = new Tenant(session, Posix.bootId(), lock.stat().inode());
      predecessor =
          Sealed.read(Tenant.class, root.resolve("lock"))
              .filter(last -> last.boot.equals(tenant.boot) && last.inode == tenant.inode)
              .map(Tenant::session)
              .orElse(0L);
      if (session != NO_SESSION) {
        lock.write(0, Sealed.seal(tenant));
      }
      for (Path directory : List.of(root, root.resolve(DATA), root.resolve(WORK))) {
        Disk.createDirectories(directory);
        Disk.list(directory).stream()
            .filter(name -> name.endsWith(Disk.PARTIAL))
            .forEach(name -> Disk.delete(directory.resolve(name)));
      }
    } catch (FsException e) {
      throw refusal("cannot be used (" + e.getMessage() + "): pass another --cache-dir");
    }
  }

  static FormatFile formatOf(Path root) {
    return new FormatFile(root, "cache", FORMAT);
  }

  // After a plain umount the last process takes a moment to end.
  private boolean awaitLock() {
    for (int tries = 0; tries < 40; tries++) {
      if (lock.tryFlock(LockType.WRITE)) {
        return true;
      }
      Threads.sleep(50);
    }
    return false;
  }

  private void requireOurs() {
    try (Fd directory = Fd.open(root, Posix.O_PATH | Posix.O_DIRECTORY)) {
      Stat stat = directory.stat();
      if (stat.uid() != Posix.getuid()) {
        throw refusal("belongs to another user: pass a --cache-dir of your own");
      }
      boolean foreign =
          Disk.list(root).stream()
              .anyMatch(name -> !OWN_NAMES.contains(name) && !name.endsWith(Disk.PARTIAL));
      if (format.read().isEmpty() && foreign) {
        throw refusal("holds other files: pass an empty directory as --cache-dir");
      }
      if ((stat.mode() & 0077) != 0) {
        Inodes.chmod(directory, 0700);
      }
    }
  }

  /** The session of the process that had this cache before, or 0. */
  public long predecessor() {
    return predecessor;
  }

  /** Whether the cache is another export's. */
  public boolean isForeignTo(long export) {
    return contents().export().orElse(export) != export;
  }

  public CacheContents contents() {
    return new CacheContents(root);
  }

  /** Throws if the cache holds unsent work for any other export than this. */
  public void refuseOthersWork(long export) {
    if (isForeignTo(export) && contents().holdsUnsentWork()) {
      throw refusal(
          "holds unsent work for another export, or for this one before it was moved: mount that one,"
              + " or pass another --cache-dir and get the work out with 'larder recover --cache-dir'");
    }
  }

  /** Ties the cache to an export. Another export's is refused, or emptied if {@code mayEmpty}. */
  public void claimFor(long export, boolean mayEmpty) {
    refuseOthersWork(export);
    if (isForeignTo(export)) {
      if (!mayEmpty) {
        throw refusal("belongs to another export: pass another --cache-dir, or delete this one");
      }
      List.of(INDEX, NAMES, EXTRAS, PINS, IDENTITIES).forEach(name -> Disk.delete(file(name)));
      Disk.listIds(file(DATA), "").forEach(id -> Disk.delete(data(id)));
    }
    if (!format.read().equals(OptionalLong.of(export))) {
      format.write(export);
    }
  }

  /** Ties the cache to another export, keeping the pins and only these copies. */
  public void handOverTo(long export, List<Index.Entry> copies) {
    refuseOthersWork(export);
    ByteArrayOutputStream index = new ByteArrayOutputStream();
    copies.forEach(
        copy -> index.writeBytes(Sealed.seal(new Index.Closed(copy.copy(), Optional.of(copy)))));
    List.of(NAMES, EXTRAS, IDENTITIES).forEach(name -> Disk.delete(file(name)));
    Disk.replace(file(INDEX), index.toByteArray(), true);
    format.write(export);
  }

  /** The clean copies that an earlier process left, the oldest first. */
  public Collection<Index.Entry> savedCopies() {
    return Index.replay(ByteBuffer.wrap(Disk.read(file(INDEX)).orElse(new byte[0])));
  }

  /** The content of a saved copy that is one stored block. */
  public Optional<byte[]> readSmall(Index.Entry copy) {
    if (copy.size() > Blocks.SIZE || copy.stored().isEmpty() || !copy.missing().isEmpty()) {
      return Optional.empty();
    }
    // The file ends early where the content ends in zeros.
    return Disk.read(data(copy.copy())).map(bytes -> Arrays.copyOf(bytes, (int) copy.size()));
  }

  public Path file(String name) {
    return root.resolve(name);
  }

  public Path data(long copy) {
    return root.resolve(DATA).resolve(Disk.nameOf(copy));
  }

  public Path work(long copy) {
    return root.resolve(WORK).resolve(Disk.nameOf(copy));
  }

  public Path note(long copy) {
    return root.resolve(WORK).resolve(Disk.nameOf(copy) + NOTE);
  }

  /** Opens a copy's file for writing, and makes it if need be. */
  Fd openCopy(long copy, boolean isWork) {
    Path path = isWork ? work(copy) : data(copy);
    try {
      return Fd.open(path, Posix.O_RDWR | Posix.O_CREAT);
    } catch (FsException e) {
      if (!e.is(Errno.ENOENT)) {
        throw e;
      }
      // Someone has cleared the cache beneath us.
      Disk.createDirectories(file(isWork ? WORK : DATA));
      return Fd.open(path, Posix.O_RDWR | Posix.O_CREAT);
    }
  }

  /** Returns false if the copy has no file. */
  boolean moveToWork(long copy) {
    try {
      Disk.rename(data(copy), work(copy));
      return true;
    } catch (FsException e) {
      if (!e.is(Errno.ENOENT)) {
        throw e;
      }
      return false;
    }
  }

  /** Opens the note for writing, and makes it if need be. */
  public Fd openNote(long copy) {
    return Fd.open(note(copy), Posix.O_WRONLY | Posix.O_CREAT);
  }

  public List<Long> workIds() {
    return Disk.listIds(file(WORK), "");
  }

  /** Whether an earlier mount may have left changes that the server does not have. */
  public boolean hasJournal() {
    return contents().hasJournal();
  }

  List<Long> noteIds() {
    return Disk.listIds(file(WORK), NOTE);
  }

  /** The room that the directories themselves take. On most disks they never shrink. */
  long directoryBytes() {
    return bytesOf(root)
        + bytesOf(file(DATA))
        + bytesOf(file(WORK))
        + bytesOf(file(JOURNAL))
        + bytesOf(file(JOURNAL).resolve(FormatFile.NAME));
  }

  static long bytesOf(Path path) {
    return Disk.stat(path).map(stat -> stat.sectors() * 512).orElse(0L);
  }

  private SetupException refusal(String why) {
    return new SetupException(
        SetupException.Kind.INPUT, "the cache directory " + Text.printable(root) + " " + why);
  }

  @Override
  public void close() {
    lock.close();
  }
}
