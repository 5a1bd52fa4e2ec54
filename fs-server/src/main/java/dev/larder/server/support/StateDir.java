package dev.larder.server.support;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.LockType;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.FormatFile;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.SpareFiles;
import dev.larder.protocol.sys.Stat;
import java.nio.file.Path;
import java.security.SecureRandom;
import java.time.Duration;
import java.util.List;
import java.util.OptionalLong;
import java.util.concurrent.CopyOnWriteArrayList;

/** The server's state directory, locked against servers that would not coordinate with this one. */
public final class StateDir implements Held {
  /** In a session's directory of stages: its mount has dropped its own copy of some bytes. */
  public static final String ONLY_COPY = "only-copy";

  static final String LOCK = "lock";

  private static final int SPARE_FILES = 8;

  private final Path root;
  private final Fd lock;
  private final Stat lockAtStart;
  private final long id;
  private final Siblings siblings;
  private final Reserve reserve;
  private final Spills spills;
  private final List<Path> subdirectories = new CopyOnWriteArrayList<>();

  public StateDir(Path root, boolean shared) {
    this(root, shared, Siblings.NONE);
  }

  public StateDir(Path root, boolean shared, Siblings siblings) {
    this.siblings = siblings;
    this.root = root;
    Disk.createDirectories(root);
    lock = Fd.open(root.resolve(LOCK), Posix.O_RDWR | Posix.O_CREAT);
    try {
      takeLock(shared);
      lockAtStart = lock.stat();
      id = readId();
    } catch (RuntimeException | Error e) {
      // A standby lives on after a failed start.
      lock.close();
      throw e;
    }
    reserve = new Reserve(file("reserve"));
    spills = new Spills(root, reserve);
    Siblings.noteStarted(root);
    siblings.forgetAllLeaving();
  }

  private void takeLock(boolean shared) {
    if (!lock.tryFlock(shared ? LockType.READ : LockType.WRITE)) {
      throw new SetupException(
          SetupException.Kind.INPUT,
          "another server uses the state directory "
              + Text.printable(root)
              + ": stop it, or start every server with --failover, or every one with --shared-storage");
    }
  }

  private long readId() {
    FormatFile format = StateFormat.of(root);
    if (format.read().isEmpty()) {
      format.create(new SecureRandom().nextLong());
    }
    return format
        .read()
        .orElseThrow(
            () ->
                new SetupException(
                    SetupException.Kind.INPUT,
                    Text.printable(file(FormatFile.NAME))
                        + " is not Larder's: choose another --state-dir"));
  }

  public long id() {
    return id;
  }

  /** The id of another server's state directory; empty if it has none that this server can read. */
  public static OptionalLong idOf(Path other) {
    try {
      return StateFormat.of(other).read();
    } catch (SetupException | FsException unreadable) {
      return OptionalLong.empty();
    }
  }

  public Reserve reserve() {
    return reserve;
  }

  public Spills spills() {
    return spills;
  }

  public Siblings siblings() {
    return siblings;
  }

  public Path file(String name) {
    return root.resolve(name);
  }

  public Path directory(String name) {
    reserve.run(() -> Disk.createDirectories(file(name)));
    subdirectories.add(file(name));
    return file(name);
  }

  /** Call it once, and only where no other server uses the directory. */
  public SpareFiles spareFiles() {
    return new SpareFiles(root, SPARE_FILES);
  }

  /** Whether its path still leads to the directory that this server has locked. */
  public boolean isInPlace() {
    return leadsTo(file(LOCK), lockAtStart);
  }

  public boolean hasSubdirectories() {
    return subdirectories.stream().allMatch(path -> Disk.stat(path).isPresent());
  }

  /** Whether a path leads to an inode that is held open, so that no other can have its number. */
  public static boolean leadsTo(Path path, Stat held) {
    try {
      return Disk.stat(path)
          .filter(now -> now.filesystem() == held.filesystem() && now.inode() == held.inode())
          .isPresent();
    } catch (FsException e) {
      if (!e.is(Errno.ENOTDIR, Errno.ESTALE)) {
        throw e;
      }
      return false;
    }
  }

  /** Whether nothing has changed this file or directory for so long. */
  public static boolean idleFor(Path path, Duration time) {
    return Disk.stat(path).map(stat -> Posix.now() - stat.ctime() > time.toNanos()).orElse(false);
  }

  @Override
  public void close() {
    spills.close();
    lock.close();
  }
}
