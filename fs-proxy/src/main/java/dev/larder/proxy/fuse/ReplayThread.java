package dev.larder.proxy.fuse;

import dev.larder.protocol.Errno;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.proxy.files.watch.ReplayCalls;
import dev.larder.proxy.files.watch.StandIns;
import java.nio.file.Path;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.function.IntSupplier;
import java.util.function.LongSupplier;
import java.util.function.Supplier;
import jnr.ffi.Pointer;
import org.jspecify.annotations.Nullable;

/** The one of the {@link IsolatedThreads} that makes calls on this mount, for file watchers. */
final class ReplayThread implements ReplayCalls {
  private static final long SYS_OPENAT2 = 437;
  private static final long NO_OTHER_MOUNT_NO_SYMLINK = 0x01 | 0x04;
  private static final int OPEN_HOW_BYTES = 24;
  private static final byte[] EMPTY = {0};

  private final byte[] mountPoint;
  private final LongSupplier device;
  private final Pointer how =
      jnr.ffi.Memory.allocateDirect(jnr.ffi.Runtime.getSystemRuntime(), OPEN_HOW_BYTES, true);

  /** Null until the first event. */
  private @Nullable Executor thread;

  private volatile int id = -1;

  /** {@code device} gives this mount's {@code st_dev}. */
  ReplayThread(Path mountPoint, LongSupplier device) {
    this.mountPoint = Posix.terminated(mountPoint);
    this.device = device;
  }

  boolean hasSent(Call call) {
    return call.caller.thread() == id;
  }

  private void start() {
    // Each call fails here, but has its classes loaded by a thread that can.
    Name any = Name.of("-");
    open(-1, any.bytes(), Posix.O_PATH);
    openPath(EMPTY, Posix.O_PATH);
    stat(-1);
    touch(-1, true);
    make(-1, any, false);
    make(-1, any, true);
    remove(-1, any, false);
    rename(-1, any, -1, any);
    close(-1);
    Posix.threadId();
    ExecutorService started = Executors.newSingleThreadExecutor(this::newThread);
    Supplier<Integer> isolate = () -> IsolatedThreads.keepOnly(0, 1, 2) ? Posix.threadId() : -1;
    id = CompletableFuture.supplyAsync(isolate, started).join();
    thread = started;
  }

  // A second thread would not be recognized, and would take the descriptors for the process's.
  private Thread newThread(Runnable work) {
    if (thread != null) {
      throw new IllegalStateException("the thread that replays changes has ended");
    }
    return IsolatedThreads.create("replay", work);
  }

  @Override
  public int openRoot() {
    if (thread == null) {
      start();
    }
    int fd = id > 0 ? openPath(mountPoint, Posix.O_PATH | Posix.O_DIRECTORY) : -Errno.EPERM;
    if (fd < 0) {
      return fd;
    }
    // On any other filesystem, the calls that follow would be real.
    Stat root = stat(fd);
    if (root == null || root.filesystem() != device.getAsLong()) {
      close(fd);
      return -Errno.EXDEV;
    }
    int proof = prove(fd);
    if (proof < 0) {
      close(fd);
      return proof;
    }
    return fd;
  }

  // Only this process shows that name, and only to this thread. After an unmount, the next mount
  // gets the same device number. And if a helper in another pid namespace made the mount, requests
  // carry the ids of that one, so this thread's calls would be taken for a program's.
  private int prove(int root) {
    int hidden = open(root, StandIns.HIDDEN.bytes(), Posix.O_PATH);
    if (hidden >= 0) {
      close(hidden);
    } else if (hidden == -Errno.ENOENT) {
      id = -1;
    }
    return hidden;
  }

  @Override
  public int open(int directory, byte[] path, int flags) {
    how.putLong(0, flags | Posix.O_NOFOLLOW | Posix.O_CLOEXEC);
    how.putLong(8, (flags & Posix.O_CREAT) != 0 ? 0600 : 0);
    how.putLong(16, NO_OTHER_MOUNT_NO_SYMLINK);
    byte[] text = Posix.terminated(path);
    long address = how.address();
    return run(() -> (int) Posix.C.syscall(SYS_OPENAT2, directory, text, address, OPEN_HOW_BYTES));
  }

  @Override
  public int reopenForWriting(int fd) {
    byte[] link = Posix.terminated(Path.of("/proc/thread-self/fd/" + fd));
    return openPath(link, Posix.O_WRONLY | Posix.O_NONBLOCK);
  }

  private int openPath(byte[] path, int flags) {
    return run(() -> Posix.C.openat(Posix.AT_FDCWD, path, flags | Posix.O_CLOEXEC, 0));
  }

  @Override
  public @Nullable Stat stat(int fd) {
    byte[] raw = new byte[Stat.BYTES];
    int flags = Posix.AT_EMPTY_PATH | Stat.DONT_SYNC;
    return run(() -> Posix.C.statx(fd, EMPTY, flags, Stat.BASIC_STATS, raw)) < 0
        ? null
        : Stat.decode(raw);
  }

  @Override
  public int touch(int fd, boolean onlyMtime) {
    long[] times = {0, onlyMtime ? Posix.UTIME_OMIT : Posix.UTIME_NOW, 0, Posix.UTIME_NOW};
    return run(() -> Posix.C.utimensat(fd, EMPTY, times, Posix.AT_EMPTY_PATH));
  }

  @Override
  public int make(int directory, Name name, boolean isDirectory) {
    byte[] text = Posix.terminated(name.bytes());
    return run(
        () ->
            isDirectory
                ? Posix.C.mkdirat(directory, text, 0700)
                : Posix.C.mknodat(directory, text, Mode.FILE | 0600, 0));
  }

  @Override
  public int remove(int directory, Name name, boolean isDirectory) {
    byte[] text = Posix.terminated(name.bytes());
    return run(() -> Posix.C.unlinkat(directory, text, isDirectory ? Posix.AT_REMOVEDIR : 0));
  }

  @Override
  public int rename(int fromDirectory, Name from, int toDirectory, Name to) {
    byte[] source = Posix.terminated(from.bytes());
    byte[] target = Posix.terminated(to.bytes());
    return run(() -> Posix.C.renameat2(fromDirectory, source, toDirectory, target, 0));
  }

  @Override
  public void close(int fd) {
    run(() -> Posix.C.close(fd));
  }

  private int run(IntSupplier call) {
    Supplier<Integer> withErrno =
        () -> {
          int result = call.getAsInt();
          return result < 0 ? -Posix.errno() : result;
        };
    return thread == null
        ? withErrno.get()
        : CompletableFuture.supplyAsync(withErrno, thread).join();
  }
}
