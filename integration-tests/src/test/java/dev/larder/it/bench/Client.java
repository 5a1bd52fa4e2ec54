package dev.larder.it.bench;

import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Shell;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.jspecify.annotations.Nullable;

/** One contender's view of the export: a mount with a cache of its own, or the export itself. */
abstract class Client implements AutoCloseable {
  final Contender contender;
  final Path dir;

  /** Knows {@link #dir} as DIR. */
  final Shell shell;

  private final @Nullable Relay relay;

  Client(Contender contender, Path dir, Shell shell, @Nullable Relay relay) {
    this.contender = contender;
    this.dir = dir;
    this.shell = shell.with("DIR", dir);
    this.relay = relay;
  }

  /** Unmounts, and mounts again on the same cache. */
  abstract void remount();

  abstract long pid();

  /** Unmounts and deletes the cache, whose dirty pages would slow the next trial. */
  @Override
  public abstract void close();

  /** Both directions together, since the mount was made. */
  final long wireBytes() {
    if (relay == null) {
      throw new IllegalStateException("This link counts no bytes");
    }
    return relay.bytes();
  }

  final long residentBytes() throws IOException {
    return residentBytes(pid());
  }

  static long residentBytes(long pid) throws IOException {
    String line =
        Files.readAllLines(Path.of("/proc/" + pid + "/status")).stream()
            .filter(candidate -> candidate.startsWith("VmRSS:"))
            .findFirst()
            .orElseThrow();
    return Long.parseLong(line.replaceAll("\\D", "")) << 10;
  }
}
