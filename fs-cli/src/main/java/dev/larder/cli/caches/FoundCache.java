package dev.larder.cli.caches;

import static java.util.Objects.requireNonNullElse;

import dev.larder.cli.input.Locations;
import dev.larder.cli.input.UserPaths;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Stat;
import dev.larder.proxy.cache.CacheContents;
import dev.larder.proxy.cache.CacheDir;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;

/**
 * A default cache of a mount point.
 *
 * @param origin empty for a cache of the first release, which may as well be that of another mount
 *     point with the same last name
 */
public record FoundCache(Path directory, Optional<CacheOrigin> origin, long lastUsed) {
  /** The default caches of a mount point, mounted or not. The one last used comes first. */
  public static List<FoundCache> of(Path mountPoint) {
    return in(Locations.cacheHomes(), mountPoint);
  }

  /** The exports of those caches. The ones with unsent work come first. */
  public static List<Long> exportsOf(Path mountPoint) {
    return of(mountPoint).stream()
        .map(FoundCache::contents)
        .sorted(Comparator.comparing(contents -> !contents.holdsUnsentWork()))
        .flatMap(contents -> contents.export().stream().boxed())
        .toList();
  }

  static List<FoundCache> in(List<Path> homes, Path mountPoint) {
    List<FoundCache> found = new ArrayList<>();
    Set<Path> seen = new HashSet<>();
    for (Path home : homes) {
      // A mount's process must never look into its own mount.
      if (home.startsWith(mountPoint)) {
        continue;
      }
      for (String name : requireNonNullElse(home.toFile().list(), new String[0])) {
        Path directory = home.resolve(name);
        if (Locations.hasLabelOf(name, mountPoint)
            && Files.isDirectory(directory)
            && Files.isReadable(directory)
            && seen.add(UserPaths.resolved(directory))) {
          Optional<CacheOrigin> origin = CacheOrigin.read(directory);
          if (origin.map(note -> note.mountPoint().equals(mountPoint)).orElse(true)) {
            Path stamped = directory.resolve(origin.isPresent() ? CacheDir.ORIGIN : "lock");
            found.add(
                new FoundCache(directory, origin, Disk.stat(stamped).map(Stat::mtime).orElse(0L)));
          }
        }
      }
    }
    found.sort(Comparator.comparingLong(FoundCache::lastUsed).reversed());
    return found;
  }

  public CacheContents contents() {
    return new CacheContents(directory);
  }
}
