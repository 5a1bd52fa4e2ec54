package dev.larder.server.support;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Held;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.MountInfo;
import dev.larder.protocol.sys.Posix;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Set;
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
   * Moves this server's file of that name here from the sibling that has it. Until the result is
   * closed, no sibling takes it away.
   */
  public Held take(String subdirectory, long id) {
    if (own == null) {
      return () -> {};
    }

    Fd turns = Fd.open(own.resolveSibling(".turns"), Posix.O_RDWR | Posix.O_CREAT);
    try {
      long offset = id >>> 2;
      turns.lock(new RangeLock(LockType.WRITE, offset, offset + 1), true);
      Path file = Path.of(subdirectory, Disk.nameOf(id));
      if (!has(own, file)) {
        list().stream()
            .filter(sibling -> has(sibling, file))
            .findFirst()
            .ifPresent(sibling -> move(sibling.resolve(file), own.resolve(file)));
      }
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
