package dev.larder.server.export;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Reply;
import java.nio.file.Path;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;

/**
 * Finds files in the exported directory. Every path is walked one name at a time from the root's
 * descriptor and never through a symlink, so no request can leave the export.
 */
public final class Export implements Held {
  private record Move(RemotePath from, RemotePath to) {}

  /** NFS, SMB, CIFS, SMB2, FUSE, Ceph, 9p, AFS, GFS2, OCFS2, Lustre and GPFS. */
  private static final Set<Long> NETWORK_FILESYSTEMS =
      Set.of(
          0x6969L,
          0x517bL,
          0xff534d42L,
          0xfe534d42L,
          0x65735546L,
          0xc36400L,
          0x1021997L,
          0x6b414653L,
          0x1161970L,
          0x7461636fL,
          0xbd00bd0L,
          0x47504653L);

  private static final int MOVES_REMEMBERED = 4096;
  private static final int SEARCH_ENTRIES = 1_000_000;

  private final Fd root;
  private final long rootFilesystem;
  private volatile Reply.Space space;
  private final Map<Long, Boolean> isNetwork = new ConcurrentHashMap<>();
  private final Deque<Move> moves = new ArrayDeque<>();
  private final Cache<Long, Boolean> deleted =
      Caffeine.newBuilder().maximumSize(20_000).executor(Runnable::run).build();

  public Export(Path directory) {
    root = Fd.open(directory, Posix.O_PATH | Posix.O_DIRECTORY);
    rootFilesystem = root.stat().filesystem();
    space = spaceOf(root);
  }

  public Reply.Space measureSpace() {
    space = spaceOf(root);
    return space;
  }

  /** The room as last measured, for a heartbeat, which must not wait for the disk. */
  public Reply.Space lastSpace() {
    return space;
  }

  private static Reply.Space spaceOf(Fd directory) {
    long[] words = Inodes.statfs(directory);
    long unit = words[9] != 0 ? words[9] : words[1];
    return new Reply.Space(unit, words[2], words[3], words[4], words[5], words[6]);
  }

  public Item root() {
    return item(root.reopen(Posix.O_PATH), RemotePath.ROOT, 0);
  }

  /** Whether other machines may change this file without inotify hearing of it. */
  public boolean isOnNetwork(Fd fd, Stat stat) {
    return isNetwork.computeIfAbsent(
        stat.filesystem(), unused -> NETWORK_FILESYSTEMS.contains(Inodes.statfs(fd)[0]));
  }

  /** Wraps a descriptor, which the item then owns. */
  public Item item(Fd fd, RemotePath path, long parent) {
    try {
      Stat stat = fd.stat();
      // A network filesystem's generations differ from machine to machine.
      long salt = isOnNetwork(fd, stat) ? 0 : Inodes.generation(fd);
      if (stat.filesystem() != rootFilesystem) {
        salt += stat.filesystem() * 0x9e3779b1L;
      }
      // Twenty bits keep the ids of ordinary disks exact in a double, as JavaScript holds them.
      long id = (stat.inode() ^ ((salt & 0xfffff) << 32)) & Long.MAX_VALUE;
      return new Item(fd, Math.max(1, id), stat, path, parent);
    } catch (FsException e) {
      fd.close();
      throw e;
    }
  }

  public @Nullable Item child(Item directory, Name name) {
    try {
      Fd fd = At.open(directory.fd(), name, Posix.O_PATH, 0);
      return item(fd, directory.path().child(name), directory.id());
    } catch (FsException e) {
      if (e.is(Errno.ENOENT, Errno.ESTALE)) {
        return null;
      }
      throw e;
    }
  }

  public @Nullable Item at(RemotePath path) {
    Item item = root();
    for (Name name : path.names()) {
      try (Item directory = item) {
        item = directory.isDirectory() ? child(directory, name) : null;
      }
      if (item == null) {
        return null;
      }
    }
    return item;
  }

  /** The file at the reference's path, or where recent renames have taken it. */
  public @Nullable Item find(Ref ref) {
    Item item = matching(ref.id(), ref.path());
    if (item != null || ref.id() == 0) {
      return item;
    }
    List<Move> recent;
    synchronized (moves) {
      recent = List.copyOf(moves);
    }
    // The path is from some moment in this history, so follow it from each move that it fits.
    int tries = 0;
    for (int first = recent.size() - 1; first >= 0 && item == null && tries < 8; first--) {
      if (ref.path().startsWith(recent.get(first).from)) {
        RemotePath path = ref.path();
        for (Move move : recent.subList(first, recent.size())) {
          path = path.afterMove(move.from, move.to);
        }
        item = matching(ref.id(), path);
        tries++;
      }
    }
    return item;
  }

  public Item open(Ref ref) {
    Item item = find(ref);
    if (item == null) {
      throw new FsException(
          ref.id() == 0 ? Errno.ENOENT : Errno.ESTALE, ref.path() + " is no longer there");
    }
    return item;
  }

  public Item openDirectory(Ref ref) {
    Item item = open(ref);
    if (!item.isDirectory()) {
      item.close();
      throw new FsException(Errno.ENOTDIR, ref.path() + " is not a directory");
    }
    return item;
  }

  /** Like {@link #find}, but as a last resort looks through the export for the file's inode. */
  public @Nullable Item search(Ref ref) {
    Item item = find(ref);
    if (item != null || deleted.getIfPresent(ref.id()) != null) {
      return item;
    }
    Deque<RemotePath> queue = new ArrayDeque<>(List.of(RemotePath.ROOT));
    for (int seen = 0; !queue.isEmpty() && seen < SEARCH_ENTRIES; ) {
      RemotePath directory = queue.removeFirst();
      for (At.Dirent entry : entriesOf(directory)) {
        seen++;
        RemotePath path = directory.child(entry.name());
        if ((int) entry.inode() == (int) ref.id() && (item = matching(ref.id(), path)) != null) {
          return item;
        }
        if (entry.maybeDirectory() && ref.path().startsWith(path)) {
          queue.addFirst(path);
        } else if (entry.maybeDirectory()) {
          queue.addLast(path);
        }
      }
    }
    return null;
  }

  public void moved(RemotePath from, RemotePath to) {
    Move move = new Move(from, to);
    synchronized (moves) {
      if (moves.size() == MOVES_REMEMBERED) {
        moves.removeFirst();
      }
      moves.addLast(move);
    }
  }

  /** Notes that a file has lost its last name, which spares a search for it. */
  public void deleted(long id) {
    deleted.put(id, true);
  }

  private List<At.Dirent> entriesOf(RemotePath path) {
    try (Item directory = at(path)) {
      return directory == null || !directory.isDirectory()
          ? List.of()
          : At.entries(directory.fd(), 0, SEARCH_ENTRIES);
    } catch (FsException e) {
      if (e.is(Errno.EACCES, Errno.ENOENT)) {
        return List.of();
      }
      throw e;
    }
  }

  private @Nullable Item matching(long id, RemotePath path) {
    Item item = at(path);
    if (item != null && id != 0 && item.id() != id) {
      item.close();
      return null;
    }
    return item;
  }

  @Override
  public void close() {
    root.close();
  }
}
