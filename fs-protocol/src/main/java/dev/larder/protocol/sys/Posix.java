package dev.larder.protocol.sys;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Text;
import dev.larder.protocol.fence.Fences;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.Arrays;
import jnr.ffi.LibraryLoader;

/** The C library's entry point, its constants, and the calls that concern the whole process. */
public final class Posix {
  public static final LibC C = LibraryLoader.create(LibC.class).load("libc.so.6");

  private static final jnr.ffi.Runtime RUNTIME = jnr.ffi.Runtime.getSystemRuntime();
  private static final boolean ARM = "aarch64".equals(System.getProperty("os.arch"));

  public static final int O_RDONLY = 0;
  public static final int O_WRONLY = 1;
  public static final int O_RDWR = 2;
  public static final int O_ACCMODE = 3;
  public static final int O_CREAT = 0100;
  public static final int O_EXCL = 0200;
  public static final int O_TRUNC = 01000;
  public static final int O_APPEND = 02000;
  public static final int O_NONBLOCK = 04000;
  public static final int O_DIRECTORY = ARM ? 040000 : 0200000;
  public static final int O_DIRECT = ARM ? 0200000 : 040000;
  public static final int O_NOFOLLOW = ARM ? 0100000 : 0400000;
  public static final int O_CLOEXEC = 02000000;
  public static final int O_PATH = 010000000;
  public static final int O_TMPFILE = 020000000 | O_DIRECTORY;
  public static final int RENAME_NOREPLACE = 1;
  public static final int RENAME_EXCHANGE = 2;

  public static final long UTIME_NOW = (1L << 30) - 1;
  public static final long UTIME_OMIT = (1L << 30) - 2;

  public static final int AT_FDCWD = -100;
  static final int AT_SYMLINK_NOFOLLOW = 0x100;
  public static final int AT_REMOVEDIR = 0x200;
  static final int AT_SYMLINK_FOLLOW = 0x400;
  public static final int AT_EMPTY_PATH = 0x1000;
  static final byte[] EMPTY_PATH = {0};

  static final int CLOCK_BOOTTIME = 7;
  private static final int RLIMIT_NOFILE = 7;

  private Posix() {}

  /** The library, for one call that changes a file or a lock, if the thread's fence allows it. */
  static LibC toChange() {
    SharedStats.forget();
    return toLog();
  }

  /** As {@link #toChange}, for a write to a file of Larder's own. */
  static LibC toLog() {
    Fences.pass();
    return C;
  }

  static LibC toOpen(int flags) {
    return (flags & (O_CREAT | O_TRUNC)) == 0 ? C : toChange();
  }

  /** The error of this thread's last call. */
  public static int errno() {
    return RUNTIME.getLastError();
  }

  /** Passes a call's result through, or throws its error. */
  public static long check(long result, Object subject) {
    if (result < 0) {
      int errno = errno();
      if (errno == Errno.ENOTCONN || errno == Errno.ECONNABORTED) {
        Fences.doubt();
      }
      throw new FsException(errno, Text.printable(subject.toString()) + ": " + C.strerror(errno));
    }
    return result;
  }

  public static byte[] terminated(byte[] bytes) {
    return Arrays.copyOf(bytes, bytes.length + 1);
  }

  public static byte[] terminated(Path path) {
    return terminated(path.toString().getBytes(UTF_8));
  }

  /** The bytes from {@code start} up to the next NUL. */
  public static byte[] untilNul(byte[] bytes, int start) {
    int end = start;
    while (end < bytes.length && bytes[end] != 0) {
      end++;
    }
    return Arrays.copyOfRange(bytes, start, end);
  }

  /** A C structure's bytes, in this machine's byte order. */
  public static ByteBuffer struct(int length) {
    return ByteBuffer.allocate(length).order(ByteOrder.nativeOrder());
  }

  public static int getuid() {
    return C.geteuid();
  }

  public static int getgid() {
    return C.getegid();
  }

  /** The kernel's id of this thread. */
  public static int threadId() {
    return (int) C.syscall(SyscallNumbers.gettid(), 0, 0, 0);
  }

  /** The number by which {@code /proc} names that system call. */
  public static long inotifyAddWatchNumber() {
    return SyscallNumbers.inotifyAddWatch();
  }

  /** How many descriptors this process may have open. */
  public static long descriptorLimit() {
    long[] limits = new long[2];
    check(C.getrlimit(RLIMIT_NOFILE, limits), "the limit of open files");
    return limits[0] < 0 ? Long.MAX_VALUE : limits[0];
  }

  /** Leaves the terminal's session. Returns false for a process that leads its group. */
  public static boolean setsid() {
    return C.setsid() >= 0;
  }

  /** Milliseconds on a clock that never steps and that counts suspend, for leases. */
  public static long uptimeMillis() {
    long[] time = new long[2];
    check(C.clock_gettime(CLOCK_BOOTTIME, time), "clock");
    return time[0] * 1000 + time[1] / 1_000_000;
  }

  /** Changes whenever this machine's page cache may have been lost. */
  public static String bootId() {
    try {
      return Files.readString(Path.of("/proc/sys/kernel/random/boot_id")).strip();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Nanoseconds since 1970. */
  public static long now() {
    Instant now = Instant.now();
    return nanos(now.getEpochSecond(), now.getNano());
  }

  /** A timespec as nanoseconds, clamped to the years 1678 to 2262 that a long can hold. */
  public static long nanos(long seconds, long nanos) {
    return Math.max(-9_223_372_035L, Math.min(9_223_372_035L, seconds)) * 1_000_000_000 + nanos;
  }

  public static long secondsOf(long time) {
    return Math.floorDiv(time, 1_000_000_000);
  }

  public static int nanosOf(long time) {
    return Math.floorMod(time, 1_000_000_000);
  }
}
