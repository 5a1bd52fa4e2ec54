package dev.larder.server;

import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Sealed;
import dev.larder.server.support.Grant;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.HashMap;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/** When each added key was last used, to within a minute. Each has a file, named by its hash. */
final class KeyUses {
  private record Use(int format, long nanos) {}

  private static final int FORMAT = 1;
  private static final long PRECISION = Duration.ofMinutes(1).toNanos();

  private final Path directory;
  private final Set<String> used = ConcurrentHashMap.newKeySet();
  private final Map<String, Long> savedAt = new HashMap<>();

  KeyUses(Path stateDir) {
    directory = stateDir.resolve("keys-used");
  }

  /** Never touches the disk, so that a full one lets no key fail. */
  void note(Grant grant) {
    used.add(grant.holder());
  }

  /** Only one thread calls it. */
  void save() {
    long now = Posix.now();
    savedAt.values().removeIf(time -> Math.abs(now - time) >= PRECISION);
    for (String holder : Set.copyOf(used)) {
      used.remove(holder);
      if (savedAt.putIfAbsent(holder, now) == null) {
        Disk.createDirectories(directory);
        Disk.replace(directory.resolve(holder), Sealed.seal(new Use(FORMAT, now)), false);
      }
    }
  }

  Optional<Instant> last(Grant grant) {
    return Sealed.read(Use.class, directory.resolve(grant.holder()))
        .filter(use -> use.format == FORMAT)
        .map(use -> Instant.EPOCH.plusNanos(use.nanos));
  }

  void forget(Grant grant) {
    Disk.delete(directory.resolve(grant.holder()));
  }
}
