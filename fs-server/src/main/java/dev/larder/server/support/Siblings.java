package dev.larder.server.support;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.MountInfo;
import dev.larder.protocol.sys.Posix;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/**
 * The state directories of one user's ssh servers on other machines with this home: other login
 * nodes, and containers that are gone. They lie beside this server's own.
 */
public final class Siblings {
  /** A server that shares its state's parent with no others. */
  public static final Siblings NONE = new Siblings(null);

  /** With these options of NFS and Lustre, a lock does not show on other machines. */
  private static final Set<String> LOCAL_LOCKS =
      Set.of("nolock", "local_lock=all", "local_lock=flock", "localflock", "noflock");

  private static final String LEFT = "left";

  /** Made when a sibling first finds the server stopped, and deleted when that starts. */
  private static final String STOPPED = "stopped";

  private final @Nullable Path own;

  public Siblings(@Nullable Path own) {
    this.own = own;
  }

  public boolean arePossible() {
    return own != null;
  }

  public List<Path> list() {
    if (own == null) {
      return List.of();
    }
    Path parent = requireNonNull(own.getParent());
    return Disk.list(parent).stream()
        .map(parent::resolve)
        .filter(each -> !each.equals(own) && Files.isDirectory(each))
        .toList();
  }

  /**
   * Moves this server's file of that name here from the sibling that has it, after {@code
   * beforeMoving} has had that sibling. Until the result is closed, no sibling takes it away.
   */
  public Held take(String subdirectory, long id, Consumer<Path> beforeMoving) {
    return holding(
        id,
        LockType.WRITE,
        true,
        state -> {
          Path file = Path.of(subdirectory, Disk.nameOf(id));
          Optional<Path> holder =
              has(state, file)
                  ? Optional.empty()
                  : list().stream().filter(sibling -> has(sibling, file)).findFirst();
          holder.ifPresent(
              beforeMoving.andThen(sibling -> move(sibling.resolve(file), state.resolve(file))));
        });
  }

  /**
   * For one change by a session: until the result is closed, no sibling takes the session over.
   * Throws ENOTCONN if one has, since the mount sends the change there too.
   */
  public Held serve(long session) {
    return holding(
        session,
        LockType.READ,
        true,
        state -> {
          if (hasLeft(session)) {
            throw new FsException(Errno.ENOTCONN, "this mount has gone to another machine");
          }
        });
  }

  /**
   * Has no sibling make a change of this session any more. Throws ENOTCONN while one is making one.
   */
  public void takeOver(long session) {
    List<Path> others = list();
    if (others.isEmpty()) {
      return;
    }
    String entry = Disk.nameOf(session) + "-";
    holding(
            session,
            LockType.WRITE,
            false,
            state -> {
              for (Path sibling : others) {
                if (Disk.list(sibling.resolve("sessions")).stream()
                    .anyMatch(name -> name.startsWith(entry))) {
                  Disk.createDirectories(sibling.resolve(LEFT));
                  Fd.open(
                          sibling.resolve(LEFT).resolve(Disk.nameOf(session)),
                          Posix.O_WRONLY | Posix.O_CREAT)
                      .close();
                }
              }
            })
        .close();
  }

  /** Whether a sibling has taken this session over. */
  public boolean hasLeft(long session) {
    return own != null && has(own, Path.of(LEFT, Disk.nameOf(session)));
  }

  /** Call it once a session that had left has been ended here. */
  public void forgetLeaving(long session) {
    Disk.delete(requireNonNull(own).resolve(LEFT).resolve(Disk.nameOf(session)));
  }

  /** Call it when the server starts, and so has no requests of any session. */
  void forgetAllLeaving() {
    if (own != null) {
      Disk.list(own.resolve(LEFT)).forEach(name -> Disk.delete(own.resolve(LEFT).resolve(name)));
    }
  }

  public static FsException stillUnderWay() {
    return new FsException(
        Errno.ENOTCONN,
        "a change of this mount's is still under way on another machine with this home");
  }

  /** Takes the lock that all siblings have for this number, and runs {@code first} under it. */
  private Held holding(long id, LockType type, boolean waits, Consumer<Path> first) {
    if (own == null) {
      return () -> {};
    }
    Fd turns = Fd.open(own.resolveSibling(".turns"), Posix.O_RDWR | Posix.O_CREAT);
    try {
      long offset = id >>> 2;
      if (!turns.lock(new RangeLock(type, offset, offset + 1), waits)) {
        throw stillUnderWay();
      }
      first.accept(own);
      return turns;
    } catch (RuntimeException | Error e) {
      turns.close();
      throw e;
    }
  }

  /** A look at the directory has NFS forget which names it has seen in it. */
  public static boolean has(Path state, Path file) {
    Path path = state.resolve(file);
    return Disk.stat(requireNonNull(path.getParent())).isPresent() && Disk.stat(path).isPresent();
  }

  /** Moves a file from one state directory to another, durably. */
  public static void move(Path from, Path to) {
    Disk.rename(from, to);
    Disk.sync(requireNonNull(to.getParent()));
    Disk.sync(requireNonNull(from.getParent()));
  }

  /** Call it with {@link #lockIfStopped}'s lock. */
  public static void noteStopped(Path sibling) {
    Fd.open(sibling.resolve(STOPPED), Posix.O_WRONLY | Posix.O_CREAT).close();
  }

  static void noteStarted(Path state) {
    if (has(state, Path.of(STOPPED))) {
      Disk.delete(state.resolve(STOPPED));
    }
  }

  public static boolean hasBeenStoppedFor(Path sibling, Duration time) {
    return Disk.stat(sibling.resolve(STOPPED))
        .filter(note -> Posix.now() - note.mtime() > time.toNanos())
        .isPresent();
  }

  /**
   * Keeps a sibling's server from starting until the result is closed; null if one may be running.
   */
  public static @Nullable Held lockIfStopped(Path sibling) {
    Fd lock = Fd.open(sibling.resolve(StateDir.LOCK), Posix.O_RDWR);
    boolean stopped = false;
    try {
      stopped =
          MountInfo.of(lock).stream()
                  .flatMap(mount -> mount.optionList().stream())
                  .noneMatch(LOCAL_LOCKS::contains)
              && lock.tryFlock(LockType.WRITE);
      return stopped ? lock : null;
    } finally {
      if (!stopped) {
        lock.close();
      }
    }
  }
}
