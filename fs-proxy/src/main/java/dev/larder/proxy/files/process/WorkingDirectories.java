package dev.larder.proxy.files.process;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Name;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Optional;
import java.util.Set;
import java.util.function.LongSupplier;
import java.util.stream.Collectors;

/** Finds the directories of this mount that programs are in. */
public final class WorkingDirectories {
  private static final Name CWD = Name.of("cwd");

  /** A burst of new directories would otherwise have every process looked at for each. */
  private static final long KEPT_NANOS = Duration.ofMillis(5).toNanos();

  private final LongSupplier device;

  @GuardedBy("this")
  private Set<Long> found = Set.of();

  @GuardedBy("this")
  private long foundAt = System.nanoTime() - KEPT_NANOS;

  /** {@code device} gives this mount's {@code st_dev}. */
  public WorkingDirectories(LongSupplier device) {
    this.device = device;
  }

  /** Their inode numbers. */
  public synchronized Set<Long> all() {
    if (System.nanoTime() - foundAt >= KEPT_NANOS) {
      found =
          Proc.processes().stream()
              .flatMap(process -> numberOf(process).stream())
              .collect(Collectors.toSet());
      foundAt = System.nanoTime();
    }
    return found;
  }

  private Optional<Long> numberOf(int process) {
    try (Fd entry = Fd.open(Path.of("/proc/" + process), Posix.O_PATH)) {
      return Optional.ofNullable(At.statCachedTarget(entry, CWD))
          .filter(directory -> directory.filesystem() == device.getAsLong())
          .map(Stat::inode);
    } catch (FsException endedOrClosedToUs) {
      return Optional.empty();
    }
  }
}
