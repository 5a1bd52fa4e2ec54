package dev.larder.server.stage;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Sealed;
import dev.larder.server.support.Reserve;
import dev.larder.server.support.Spills;
import dev.larder.server.support.StateDir;
import java.nio.file.Path;
import java.util.List;
import java.util.Set;
import java.util.function.Consumer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * One upload: a sparse file with the bytes at their own offsets, and a log of which have arrived.
 * Outside a cluster neither is synced, so the log counts only on the boot that wrote it.
 *
 * <p>When the state directory has no room for it, the file moves into the export, and a pointer
 * takes its place.
 *
 * <p>The file stays open from the first write to the publish. If the kernel fails to write a page,
 * it may drop it and later read back other bytes, and only an open file is sure to hear of that.
 */
public final class Stage implements Held {
  /** {@code boot} is {@link #SYNCED} for bytes that are on the disk. */
  private record Arrival(String boot, Ranges bytes) {}

  /** ext4, XFS, btrfs, F2FS, tmpfs and ZFS. Others, such as overlayfs, tell only an fsync. */
  private static final Set<Long> REPORT_WITHOUT_SYNC =
      Set.of(0xef53L, 0x58465342L, 0x9123683eL, 0xf2f52010L, 0x01021994L, 0x2fc12fc1L);

  private static final long OVERLAY = 0x794c7630L;
  private static final String SYNCED = "";

  private final Path path;
  private final Held descriptor;
  private final StageHost host;
  private final StateDir state;

  /** Held for a write, so that none goes to a file that the stage has just left. */
  private final Object writing = new Object();

  /** Also guards the use of {@link #file}. */
  private final Object lock = new Object();

  @GuardedBy("lock")
  private final Ranges arrived;

  @GuardedBy("lock")
  private Fd file;

  /** What stands for the stage in the state directory, and which inode that is. */
  @GuardedBy("lock")
  private Path record;

  @GuardedBy("lock")
  private Stat identity;

  @GuardedBy("lock")
  private @Nullable FsException failure;

  @GuardedBy("lock")
  private boolean closed;

  /** Whether bytes have come from another file, whose blocks the stage may share. */
  volatile boolean hasCopies;

  /** Opens the stage, or makes it. It then owns {@code descriptor}, its share of the budget. */
  Stage(Path path, Held descriptor, StageHost host, StateDir state) {
    this.host = host;
    this.state = state;
    this.path = path;
    this.descriptor = descriptor;
    // While the first file is there, a move has not been finished.
    boolean isHere = Disk.stat(path).isPresent();
    Fd moved =
        isHere ? null : Spills.pointerAt(pointerOf(path)).map(state.spills()::open).orElse(null);
    if (moved == null) {
      deleteIfThere(pointerOf(path));
    }
    if (moved == null && !isHere) {
      deleteIfThere(logOf(path));
    }
    record = moved == null ? path : pointerOf(path);
    file = moved != null ? moved : Fd.open(path, Posix.O_RDONLY | Posix.O_CREAT);
    try {
      arrived = readLog();
      identity = moved == null ? file.stat() : identityOf(record);
    } catch (FsException e) {
      file.close();
      throw e;
    }
  }

  private static void deleteIfThere(Path file) {
    if (Disk.stat(file).isPresent()) {
      Disk.delete(file);
    }
  }

  private static Stat identityOf(Path record) {
    return Disk.stat(record)
        .orElseThrow(() -> new FsException(Errno.EIO, "the stage has been dropped"));
  }

  static boolean isAt(Path stage) {
    return Disk.stat(stage).isPresent() || Disk.stat(pointerOf(stage)).isPresent();
  }

  static Path pointerOf(Path stage) {
    return stage.resolveSibling(stage.getFileName() + ".moved");
  }

  static Path logOf(Path stage) {
    return stage.resolveSibling(stage.getFileName() + ".log");
  }

  /** False once the file has been deleted, as by another server. */
  boolean exists() {
    synchronized (lock) {
      return StateDir.leadsTo(record, identity);
    }
  }

  boolean isSpilled() {
    synchronized (lock) {
      return !record.equals(path);
    }
  }

  /**
   * @param fill writes the bytes to the file that it is given. It may be called twice.
   * @param near gives the places in the export that the bytes are likely to be meant for
   */
  void write(
      Request.Stage request,
      Ranges bytes,
      Consumer<Fd> fill,
      EarlyFlush earlyFlush,
      Supplier<List<RemotePath>> near) {
    synchronized (writing) {
      if (request.extents().isEmpty() && !bytes.isEmpty()) {
        hasCopies = true;
      }
      if (host.isInCluster()) {
        try (Fd data = reopen(Posix.O_WRONLY);
            Fd log = openLog()) {
          writeDurably(bytes, fill, data, log);
        }
      } else {
        try {
          writeUnsynced(request, bytes, fill, earlyFlush);
        } catch (FsException e) {
          if (!Reserve.isFull(e) || isSpilled() || !spill(near.get())) {
            throw e;
          }
          writeUnsynced(request, bytes, fill, earlyFlush);
        }
        state.reserve().run(() -> appendToLog(bytes));
      }
      synchronized (lock) {
        arrived.addAll(bytes);
      }
    }
  }

  private Fd openLog() {
    return Fd.open(logOf(path), Posix.O_WRONLY | Posix.O_CREAT | Posix.O_APPEND);
  }

  private void appendToLog(Ranges bytes) {
    try (Fd log = openLog()) {
      long end = log.stat().size();
      try {
        log.write(0, Sealed.seal(new Arrival(host.boot(), bytes)));
      } catch (FsException e) {
        // Half a record would hide all later ones.
        log.truncate(end);
        throw e;
      }
    }
  }

  /** Moves the bytes so far into the export. Returns false if there is no place for them. */
  private boolean spill(List<RemotePath> near) {
    try (Fd old = reopen(Posix.O_RDONLY)) {
      if (!syncsEachWrite(old)) {
        requireIntact();
      }
      Path pointer = pointerOf(path);
      try (Fd moved = state.spills().create(pointer, new byte[0], near)) {
        if (moved == null) {
          return false;
        }
        old.copyTo(moved, contents(), 0);
        moved.sync();
        Stat pointerIdentity = identityOf(pointer);
        synchronized (lock) {
          requireOpen();
          Fd next = moved.reopen(Posix.O_RDONLY);
          try {
            // This is what tells the next server that the move was finished.
            Disk.delete(path);
          } catch (FsException e) {
            next.close();
            throw e;
          }
          file.close();
          file = next;
          record = pointer;
          identity = pointerIdentity;
        }
      } catch (FsException e) {
        Disk.delete(pointer);
        state.spills().sweepAtHand();
        throw e;
      }
    }
    return true;
  }

  /** NFS tells of a full quota only at a sync, and by then the bytes would be lost. */
  private static boolean syncsEachWrite(Fd data) {
    long type = Inodes.statfs(data)[0];
    return !REPORT_WITHOUT_SYNC.contains(type) && type != OVERLAY;
  }

  // Another machine may publish it. The names are synced before any arrival can be read.
  private void writeDurably(Ranges bytes, Consumer<Fd> fill, Fd data, Fd log) {
    fill.accept(data);
    data.sync();
    if (total() == 0) {
      Disk.sync(requireNonNull(path.getParent()));
    }
    log.write(0, Sealed.seal(new Arrival(SYNCED, bytes)));
    log.sync();
  }

  private void writeUnsynced(
      Request.Stage request, Ranges bytes, Consumer<Fd> fill, EarlyFlush earlyFlush) {
    try (Fd data = reopen(Posix.O_WRONLY)) {
      fill.accept(data);
      if (request.forNewFile() && !bytes.isEmpty()) {
        // One request for the whole chunk is cheaper than one for each extent.
        long start = bytes.next(0);
        long end = bytes.nextGap(start);
        data.startSync(start, end - start);
        earlyFlush.wrote(start, end, logOf(path));
      }
      if (!isSpilled() && syncsEachWrite(data)) {
        data.sync();
      }
    }
  }

  boolean has(Ranges bytes) {
    synchronized (lock) {
      // Another server may have taken the rest.
      return bytes.copy().removeAll(arrived).isEmpty()
          || bytes.copy().removeAll(contents()).isEmpty();
    }
  }

  Ranges contents() {
    synchronized (lock) {
      return arrived.addAll(readLog()).copy();
    }
  }

  long total() {
    synchronized (lock) {
      return arrived.total();
    }
  }

  Fd reopen(int flags) {
    synchronized (lock) {
      requireOpen();
      return file.reopen(flags);
    }
  }

  /** Call it after reading or syncing the file. Once it has thrown, it always does. */
  void requireIntact() {
    synchronized (lock) {
      requireOpen();
      try {
        if (failure == null && REPORT_WITHOUT_SYNC.contains(Inodes.statfs(file)[0])) {
          file.checkWrites();
        } else if (failure == null) {
          file.sync();
        }
      } catch (FsException e) {
        failure = e;
      }
      if (failure != null) {
        throw new FsException(
            failure.errno(), "uploaded bytes did not reach the disk: " + failure.getMessage());
      }
    }
  }

  @GuardedBy("lock")
  private void requireOpen() {
    if (closed) {
      throw new FsException(Errno.EIO, "the stage has been dropped");
    }
  }

  private Ranges readLog() {
    Ranges bytes = new Ranges();
    for (Arrival arrival : Sealed.readAll(Arrival.class, logOf(path))) {
      if (arrival.boot.equals(SYNCED) || arrival.boot.equals(host.boot())) {
        bytes.addAll(arrival.bytes);
      }
    }
    return bytes;
  }

  @Override
  public void close() {
    synchronized (lock) {
      if (!closed) {
        closed = true;
        file.close();
        descriptor.close();
      }
    }
  }
}
