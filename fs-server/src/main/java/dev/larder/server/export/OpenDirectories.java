package dev.larder.server.export;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Held;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.time.Clock;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * The directories that were walked to within the last second, kept open. On a cluster filesystem
 * each name in a path costs several calls to the storage, and this spares them.
 */
final class OpenDirectories implements Held {
  /** {@code location} is where the kernel had it. */
  private record Kept(Item directory, byte[] location, long until) {}

  private static final int MOST = 256;
  private static final long MILLIS = 1000;

  private final Clock clock;

  /** Also guards the kept descriptors. No call to the storage is made under it. */
  private final Object lock = new Object();

  @GuardedBy("lock")
  private final Map<RemotePath, Kept> oldestFirst = new LinkedHashMap<>();

  OpenDirectories(Clock clock) {
    this.clock = clock;
  }

  /**
   * The directory that was at this path, with its attributes as they were then; the caller closes
   * it. Null if this machine has seen it move or vanish. What other machines did may not show.
   */
  @Nullable Item get(RemotePath path) {
    synchronized (lock) {
      Kept kept = oldestFirst.get(path);
      return kept != null
              && kept.until > clock.millis()
              && Arrays.equals(kept.location, Inodes.pathOf(kept.directory.fd()))
          ? kept.directory.duplicate()
          : null;
    }
  }

  /** {@code top} is the export's root. */
  void put(Item directory, Fd top) {
    byte[] location = Inodes.pathOf(directory.fd());
    // It may have moved since it was found.
    if (!Arrays.equals(location, locationOf(directory.path(), top))) {
      return;
    }
    synchronized (lock) {
      drop(directory.path());
      oldestFirst.put(
          directory.path(), new Kept(directory.duplicate(), location, clock.millis() + MILLIS));
      if (oldestFirst.size() > MOST) {
        drop(oldestFirst.keySet().iterator().next());
      }
    }
  }

  private static byte[] locationOf(RemotePath path, Fd top) {
    String above = new String(Inodes.pathOf(top), ISO_8859_1);
    String below = new String(path.bytes(), ISO_8859_1);
    return (above + (above.endsWith("/") ? "" : "/") + below).getBytes(ISO_8859_1);
  }

  /** Closes those whose time is up. */
  void prune() {
    dropUntil(clock.millis());
  }

  private void dropUntil(long time) {
    synchronized (lock) {
      for (Kept kept : List.copyOf(oldestFirst.values())) {
        if (kept.until <= time) {
          drop(kept.directory.path());
        }
      }
    }
  }

  @GuardedBy("lock")
  private void drop(RemotePath path) {
    Kept kept = oldestFirst.remove(path);
    if (kept != null) {
      kept.directory.close();
    }
  }

  @Override
  public void close() {
    dropUntil(Long.MAX_VALUE);
  }
}
