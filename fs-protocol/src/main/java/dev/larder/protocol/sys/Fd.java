package dev.larder.protocol.sys;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.US_ASCII;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Text;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * An open file descriptor. Unlike a {@code FileChannel} it reports errnos, knows holes and survives
 * an interrupt. Its owner must not close it while another thread uses it.
 */
public final class Fd implements Held {
  private static final long FICLONERANGE = 0x4020940dL;
  private static final int SEEK_DATA = 3;
  private static final int SEEK_HOLE = 4;
  private static final int PUNCH_HOLE_KEEP_SIZE = 3;
  private static final int SYNC_FILE_RANGE_WAIT_BEFORE = 1;
  private static final int SYNC_FILE_RANGE_WRITE = 2;
  private static final long FS_IOC_FIEMAP = 0xc020660bL;
  private static final int FIEMAP_FLAG_SYNC = 1;
  private static final int LOCK_SH = 1;
  private static final int LOCK_EX = 2;
  private static final int LOCK_NB = 4;
  private static final int LOCK_UN = 8;
  private static final int F_GETFL = 3;
  private static final int F_SETFL = 4;
  private static final int F_OFD_GETLK = 36;
  private static final int F_OFD_SETLK = 37;
  private static final int F_OFD_SETLKW = 38;

  private static final int FADV_DONTNEED = 4;

  /** RESOLVE_NO_XDEV, RESOLVE_NO_SYMLINKS and RESOLVE_BENEATH. */
  private static final long PLAINLY = 0x01 | 0x04 | 0x08;

  private static volatile boolean pageCacheIsStale;

  private final Object subject;
  private volatile int number;

  Fd(long result, Object subject) {
    this.number = (int) Posix.check(result, subject);
    this.subject = subject;
    SharedStats.forget();
    if (pageCacheIsStale) {
      Posix.C.posix_fadvise(number, 0, 0, FADV_DONTNEED);
    }
  }

  /**
   * Has every later open drop the file's cached pages. A cluster filesystem may keep them although
   * another machine has overwritten the file, as GlusterFS does by default.
   */
  public static void distrustPageCache() {
    pageCacheIsStale = true;
  }

  /** Opens a path of Larder's own. A file that this creates is private to its user. */
  public static Fd open(Path path, int flags) {
    return new Fd(
        Posix.toOpen(flags)
            .openat(Posix.AT_FDCWD, Posix.terminated(path), flags | Posix.O_CLOEXEC, 0600),
        path);
  }

  /** A file that lives in memory only. */
  public static Fd inMemory() {
    return new Fd(Posix.C.memfd_create(Posix.terminated(Path.of("larder")), 1), "write buffer");
  }

  /** Opens the same inode again, whatever has become of its names. */
  public Fd reopen(int flags) {
    return new Fd(
        Posix.toOpen(flags).openat(Posix.AT_FDCWD, self(), flags | Posix.O_CLOEXEC, 0), subject);
  }

  /**
   * Opens a directory several names below this one, as {@code O_PATH}. Returns null on any
   * obstacle: a symlink or a mount point on the way, an error, or a kernel before 5.6.
   */
  public @Nullable Fd tryOpenBelow(RemotePath names) {
    long[] how = {Posix.O_PATH | Posix.O_DIRECTORY | Posix.O_CLOEXEC, 0, PLAINLY};
    long result =
        Posix.C.syscall(
            SyscallNumbers.openat2(),
            number,
            Posix.terminated(names.bytes()),
            how,
            (long) how.length * Long.BYTES);
    return result < 0 ? null : new Fd(result, names.last());
  }

  public int number() {
    return number;
  }

  /** A path that leads to exactly this inode, for the calls that take no descriptor. */
  public byte[] self() {
    return ("/proc/self/fd/" + number + "\0").getBytes(US_ASCII);
  }

  public Stat stat() {
    Stat stat = SharedStats.of(this);
    if (stat == null) {
      stat = stat(0);
      SharedStats.note(this, stat);
    }
    return stat;
  }

  /** As the kernel last heard, which spares a network filesystem a call. */
  public Stat cachedStat() {
    return stat(Stat.DONT_SYNC);
  }

  private Stat stat(int flags) {
    Stat stat = Stat.of(number, Posix.EMPTY_PATH, Posix.AT_EMPTY_PATH | flags, subject);
    if (stat == null) {
      throw new FsException(Errno.ESTALE, this + " is gone");
    }
    return stat;
  }

  /** Reads until the length is reached or the file ends, zeroes the rest, and returns the count. */
  public int read(long offset, byte[] into, int from, int length) {
    return read(offset, ByteBuffer.wrap(into, from, length));
  }

  /**
   * Fills what remains of a buffer, with zeros past the end. Its position stays. A direct one
   * spares a copy.
   */
  public int read(long offset, ByteBuffer into) {
    SharedStats.forget();
    ByteBuffer rest = into.slice();
    while (rest.hasRemaining()) {
      long at = offset + rest.position();
      long count = Posix.check(Posix.C.pread(number, rest, rest.remaining(), at), subject);
      if (count == 0) {
        break;
      }
      rest.position(rest.position() + (int) count);
    }
    int done = rest.position();
    // jnr copies its whole scratch buffer back, however little was read.
    rest.put(new byte[rest.remaining()]);
    return done;
  }

  /** Reads exactly this many bytes. */
  public byte[] read(long offset, int length) {
    byte[] data = new byte[length];
    if (read(offset, data, 0, length) < length) {
      throw new FsException(Errno.EIO, this + " is shorter than it should be");
    }
    return data;
  }

  public void write(long offset, byte[] data) {
    write(offset, data, 0, data.length);
  }

  public void write(long offset, byte[] data, int from, int length) {
    write(offset, ByteBuffer.wrap(data, from, length));
  }

  /** Writes what remains of a buffer, whose position stays. */
  public void write(long offset, ByteBuffer data) {
    ByteBuffer rest = data.slice();
    while (rest.hasRemaining()) {
      long at = offset + rest.position();
      LibC library = subject instanceof Path ? Posix.toLog() : Posix.toChange();
      long count = checkRoom(library.pwrite(number, rest, rest.remaining(), at), subject);
      rest.position(rest.position() + (int) count);
    }
  }

  /** Passes on the result of a call that needs room on this file's disk, and names a full one. */
  long checkRoom(long result, Object about) {
    try {
      return Posix.check(result, about);
    } catch (FsException e) {
      Optional<MountInfo> disk =
          e.is(Errno.ENOSPC, Errno.EDQUOT) ? MountInfo.of(this) : Optional.empty();
      if (disk.isEmpty()) {
        throw e;
      }
      String point = Text.printable(disk.get().point().getBytes(ISO_8859_1));
      throw new FsException(e.errno(), e.getMessage() + " (the disk mounted on " + point + ")");
    }
  }

  /** Until the result is closed, every write goes to the file's end, whatever its offset. */
  public Held appending() {
    long flags = Posix.check(Posix.C.fcntl(number, F_GETFL, 0), subject);
    Posix.check(Posix.C.fcntl(number, F_SETFL, flags | Posix.O_APPEND), subject);
    return () -> Posix.check(Posix.C.fcntl(number, F_SETFL, flags), subject);
  }

  /** Copies these bytes to another file, each {@code shift} further on. */
  public void copyTo(Fd target, Ranges bytes, long shift) {
    bytes.forEachPiece(
        Limits.CHUNK_BYTES,
        piece -> target.write(piece.start() + shift, read(piece.start(), (int) piece.length())));
  }

  /**
   * Gives another file these bytes, each {@code shift} further on, by a reflink. Returns those that
   * must be copied after all.
   */
  public Ranges shareWith(Fd target, Ranges bytes, long shift) {
    Ranges rest = bytes.copy();
    for (Ranges.Range range : shift % Blocks.PAGE == 0 ? bytes.list() : List.<Ranges.Range>of()) {
      long start = Blocks.wholePages(range.start());
      long length = range.end() / Blocks.PAGE * Blocks.PAGE - start;
      if (length >= Blocks.SIZE) {
        ByteBuffer call = ByteBuffer.allocate(4 * Long.BYTES).order(ByteOrder.nativeOrder());
        call.putLong(number).putLong(start).putLong(length).putLong(start + shift);
        if (Posix.toChange().ioctl(target.number, FICLONERANGE, call.array()) < 0) {
          break;
        }
        rest.remove(start, start + length);
      }
    }
    return rest;
  }

  /** The parts of these bytes that are not holes. */
  public Ranges dataWithin(Ranges bytes) {
    Ranges data = new Ranges();
    for (Ranges.Range range : bytes.list()) {
      for (long at = range.start(); at < range.end(); ) {
        long start = Posix.C.lseek(number, at, SEEK_DATA);
        if (start < 0 && Posix.errno() == Errno.ENXIO) {
          break;
        }
        long end = start < 0 ? -1 : Posix.C.lseek(number, start, SEEK_HOLE);
        if (end <= start) {
          // This filesystem cannot tell, so all of it counts as data.
          data.add(at, range.end());
          break;
        }
        data.add(start, Math.min(end, range.end()));
        at = end;
      }
    }
    return data;
  }

  /**
   * Waits for a write, rename or change of attributes that another process is in the middle of.
   * Those hold the kernel's lock on the inode, which XFS takes for a read, and other local
   * filesystems for a search for data.
   */
  public void awaitChangeUnderWay() {
    Posix.C.lseek(number, 0, SEEK_DATA);
    read(0, new byte[1], 0, 1);
  }

  /** Makes these bytes a hole. Returns false where the filesystem has no holes. */
  public boolean punch(long start, long end) {
    int result = Posix.toChange().fallocate(number, PUNCH_HOLE_KEEP_SIZE, start, end - start);
    return !(result < 0 && Posix.errno() == Errno.EOPNOTSUPP) && Posix.check(result, subject) == 0;
  }

  /** Makes these bytes, which lie within the file, read as zero. */
  public void zero(Ranges bytes) {
    for (Ranges.Range range : bytes.list()) {
      if (!punch(range.start(), range.end())) {
        Ranges.of(range.start(), range.end())
            .forEachPiece(Blocks.SIZE, p -> write(p.start(), new byte[(int) p.length()]));
      }
    }
  }

  public void truncate(long size) {
    Posix.check(Posix.toChange().ftruncate(number, size), subject);
  }

  public void sync() {
    checkRoom(Posix.C.fsync(number), subject);
  }

  /** Starts writing these bytes to the disk, so that a later {@link #sync} has less to wait for. */
  public void startSync(long offset, long length) {
    Posix.C.sync_file_range(number, offset, length, SYNC_FILE_RANGE_WRITE);
  }

  /** Starts writing every changed page, also those that have changed again while being written. */
  public void startSyncOfAll() {
    Posix.C.sync_file_range(number, 0, 0, SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE);
  }

  /**
   * Writes the changed pages, but does not flush the drive. Unlike {@link #startSyncOfAll} it
   * reaches the file beneath overlayfs. Returns false where the filesystem cannot.
   */
  public boolean writePages() {
    ByteBuffer firstByte = Posix.struct(32).putLong(8, 1).putInt(16, FIEMAP_FLAG_SYNC);
    return Posix.C.ioctl(number, FS_IOC_FIEMAP, firstByte.array()) == 0;
  }

  /**
   * Throws if the kernel has failed to write any of the file's pages since this descriptor was
   * opened, or last asked. It waits for writes under way, and starts none.
   */
  public void checkWrites() {
    Posix.check(Posix.C.sync_file_range(number, 0, 0, SYNC_FILE_RANGE_WAIT_BEFORE), subject);
  }

  /** Frees the pages of these bytes that are on the disk, and starts writing the others out. */
  public void dropPages(long offset, long length) {
    Posix.C.posix_fadvise(number, offset, length, FADV_DONTNEED);
  }

  /** {@code flock} without waiting. Returns false if another holder is in the way. */
  public boolean tryFlock(LockType type) {
    int operation =
        switch (type) {
          case READ -> LOCK_SH;
          case WRITE -> LOCK_EX;
          case UNLOCK -> LOCK_UN;
        };
    return granted(Posix.toChange().flock(number, operation | LOCK_NB));
  }

  /** Locks bytes on behalf of this descriptor. Returns false if another holder is in the way. */
  public boolean lock(RangeLock lock, boolean wait) {
    return granted(
        Posix.toChange().fcntl(number, wait ? F_OFD_SETLKW : F_OFD_SETLK, flock(lock).array()));
  }

  /** A lock of another holder that is in the way of this one. */
  public Optional<RangeLock> obstacle(RangeLock lock) {
    ByteBuffer raw = flock(lock);
    Posix.check(Posix.C.fcntl(number, F_OFD_GETLK, raw.array()), subject);
    LockType type = LockType.of(raw.getShort(0));
    return type == LockType.UNLOCK
        ? Optional.empty()
        : Optional.of(RangeLock.of(type, raw.getLong(8), raw.getLong(16)));
  }

  private static ByteBuffer flock(RangeLock lock) {
    return Posix.struct(32)
        .putShort(0, (short) lock.type().code())
        .putLong(8, lock.start())
        .putLong(16, lock.posixLength());
  }

  private boolean granted(int result) {
    return !(result < 0 && Posix.errno() == Errno.EAGAIN) && Posix.check(result, subject) == 0;
  }

  @Override
  public synchronized void close() {
    if (number >= 0) {
      Posix.C.close(number);
      number = -1;
    }
  }

  @Override
  public String toString() {
    return Text.printable(subject.toString());
  }
}
