package dev.larder.server.export;

import dev.larder.protocol.FsException;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Sealed;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The filesystems that have been seen mounted inside the export. Without this, the files of a disk
 * that is unplugged could not be told from deleted ones.
 */
final class NestedDisks {
  /** Where a filesystem was mounted, and the id of its top directory. */
  record Mounted(RemotePath path, long top) {}

  private record Seen(Mounted disk, long time) {}

  private record Content(int format, List<Seen> disks) {}

  private static final Logger LOG = LoggerFactory.getLogger(NestedDisks.class);
  private static final int FORMAT = 1;
  private static final int MOST = 4096;
  private static final long REFRESH_NANOS = Duration.ofDays(1).toNanos();
  private static final long RETENTION_NANOS = Duration.ofDays(180).toNanos();

  private final Map<Mounted, Long> lastSeen = new ConcurrentHashMap<>();
  private volatile @Nullable Path file;

  void keepIn(Path place) {
    file = place;
    read(place).forEach(seen -> lastSeen.put(seen.disk, seen.time));
  }

  boolean isNoted(Mounted disk) {
    return Posix.now() - lastSeen.getOrDefault(disk, 0L) < REFRESH_NANOS;
  }

  synchronized void note(Mounted disk) {
    Path place = file;
    lastSeen.put(disk, Posix.now());
    try {
      if (place != null) {
        // Another server on shared storage may have added to it.
        read(place).forEach(seen -> lastSeen.merge(seen.disk, seen.time, Math::max));
        Disk.replace(place, Sealed.seal(new Content(FORMAT, keepNewest())), true);
      }
    } catch (FsException e) {
      LOG.warn("cannot note that a disk is mounted on {}: {}", disk.path, e.getMessage());
    }
  }

  /** Those that were mounted on this path or on a directory above it. */
  List<Mounted> around(RemotePath path) {
    return lastSeen.keySet().stream().filter(disk -> path.startsWith(disk.path)).toList();
  }

  private List<Seen> keepNewest() {
    Map<Mounted, Long> kept = new HashMap<>();
    lastSeen.entrySet().stream()
        .sorted(Map.Entry.comparingByValue(Comparator.reverseOrder()))
        .limit(MOST)
        .forEach(each -> kept.put(each.getKey(), each.getValue()));
    lastSeen.keySet().retainAll(kept.keySet());
    return kept.entrySet().stream().map(each -> new Seen(each.getKey(), each.getValue())).toList();
  }

  private static List<Seen> read(Path place) {
    return Sealed.read(Content.class, place).stream()
        .filter(content -> content.format == FORMAT)
        .flatMap(content -> content.disks.stream())
        .filter(seen -> Posix.now() - seen.time < RETENTION_NANOS)
        .toList();
  }
}
