package dev.larder.proxy.files.process;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Name;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import java.io.BufferedReader;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.locks.LockSupport;
import java.util.function.LongSupplier;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Finds the inotify and fanotify watches that programs have on this mount's files. */
public final class Inotifies {
  /** What a thread that waits for the mount is doing. */
  public enum Intent {
    ADDS_WATCH,
    /** Its system call is hidden from us, and it has an inotify descriptor. */
    MAY_ADD_WATCH,
    OTHER
  }

  /** A process's watches, and its time on a processor from before they were read. */
  private record Seen(long cpuNanos, Set<Long> inodes) {}

  private record Verdict(Intent intent, long untilNanos) {}

  private static final Pattern MARK = Pattern.compile(" ino:([0-9a-f]+) sdev:([0-9a-f]+) ");
  private static final Set<String> KINDS = Set.of("anon_inode:inotify", "anon_inode:[fanotify]");
  private static final int CLOCK_THREAD_CPUTIME = 3;
  private static final int CPUCLOCK_SCHED = 2;
  private static final int MINOR_BITS = 20;

  /** They take a second in all: on a loaded machine, a thread can wait long for a processor. */
  private static final int TRIES_WHILE_RUNNING = 450;

  /** A process with more descriptors than this is not looked through for each request. */
  private static final int FEW_DESCRIPTORS = 64;

  private static final long VERDICT_NANOS = Duration.ofMillis(100).toNanos();

  private final LongSupplier device;
  private final int self = (int) ProcessHandle.current().pid();
  private final Map<Integer, Verdict> verdicts = new ConcurrentHashMap<>();
  private Map<Integer, Seen> seen = Map.of();

  /** {@code device} gives this mount's {@code st_dev}. */
  public Inotifies(LongSupplier device) {
    this.device = device;
  }

  /** The inode numbers of all that is watched. One thread calls it. */
  public Set<Long> watchedInodes() {
    Map<Integer, Seen> now = new HashMap<>();
    Set<Long> all = new HashSet<>();
    for (int process : Proc.processes()) {
      // A process that has not run has the watches that it had, and most have not.
      long cpuNanos = Proc.canName(process) ? nanosOf((~process << 3) | CPUCLOCK_SCHED) : -1;
      Seen last = seen.get(process);
      if (last == null || cpuNanos < 0 || cpuNanos != last.cpuNanos) {
        boolean isSelf = process == self && Proc.canName(process);
        last = new Seen(cpuNanos, isSelf ? Set.of() : watchedBy(process));
      }
      now.put(process, last);
      all.addAll(last.inodes);
    }
    seen = now;
    return all;
  }

  public static long ownCpuNanos() {
    return nanosOf(CLOCK_THREAD_CPUTIME);
  }

  private static long nanosOf(int clock) {
    long[] time = new long[2];
    return Posix.C.clock_gettime(clock, time) == 0 ? Posix.nanos(time[0], time[1]) : -1;
  }

  private Set<Long> watchedBy(int process) {
    Set<Long> inodes = new HashSet<>();
    for (Name descriptor : notifying(process, new ArrayList<>())) {
      inodes.addAll(watchedThrough(Path.of("/proc/" + process + "/fdinfo/" + descriptor)));
    }
    return inodes;
  }

  private List<Long> watchedThrough(Path info) {
    List<Long> inodes = new ArrayList<>();
    try (BufferedReader lines = Files.newBufferedReader(info, ISO_8859_1)) {
      for (String line = lines.readLine(); line != null; line = lines.readLine()) {
        Matcher mark = MARK.matcher(line);
        if (mark.find() && deviceOf(Long.parseLong(mark.group(2), 16)) == device.getAsLong()) {
          inodes.add(Long.parseUnsignedLong(mark.group(1), 16));
        }
      }
      return inodes;
    } catch (IOException closedMeanwhile) {
      return List.of();
    }
  }

  private static long deviceOf(long inKernel) {
    return Stat.deviceOf(inKernel >> MINOR_BITS, inKernel & ((1 << MINOR_BITS) - 1));
  }

  /** The descriptors that can hold watches. Each other one is added to {@code others}. */
  private static List<Name> notifying(int process, List<Name> others) {
    List<Name> found = new ArrayList<>();
    byte[] target = new byte[32];
    try (Fd table = Fd.open(Path.of("/proc/" + process + "/fd"), Posix.O_PATH)) {
      for (At.Dirent link : At.entries(table, 0, Integer.MAX_VALUE)) {
        byte[] name = Posix.terminated(link.name().bytes());
        long length = Posix.C.readlinkat(table.number(), name, target, target.length);
        boolean notifies =
            length > 0 && KINDS.contains(new String(target, 0, (int) length, ISO_8859_1));
        (notifies ? found : others).add(link.name());
      }
    } catch (FsException endedOrClosedToUs) {
      return List.of();
    }
    return found;
  }

  public Intent intentOf(int thread) {
    if (!Proc.canName(thread)) {
      return Intent.OTHER;
    }
    String call = "running";
    // The thread may still be on its way to sleep.
    for (int tries = 0; tries < TRIES_WHILE_RUNNING && call.startsWith("running"); tries++) {
      LockSupport.parkNanos(tries * 10_000L);
      call = Proc.read(thread + "/syscall");
    }
    if (!call.isEmpty() && !call.startsWith("running")) {
      return call.startsWith(Posix.inotifyAddWatchNumber() + " ")
          ? Intent.ADDS_WATCH
          : Intent.OTHER;
    }
    // Reading that takes the right to trace the thread, which Yama gives only to its ancestors.
    long now = System.nanoTime();
    verdicts.values().removeIf(verdict -> now - verdict.untilNanos > 0);
    Verdict earlier = verdicts.get(thread);
    if (earlier != null) {
      return earlier.intent;
    }
    List<Name> others = new ArrayList<>();
    Intent intent = notifying(thread, others).isEmpty() ? Intent.OTHER : Intent.MAY_ADD_WATCH;
    if (others.size() > FEW_DESCRIPTORS) {
      verdicts.put(thread, new Verdict(intent, now + VERDICT_NANOS));
    }
    return intent;
  }
}
