package dev.larder.cli.command;

import dev.larder.cli.caches.CacheOrigin;
import dev.larder.cli.caches.FoundCache;
import dev.larder.cli.output.Terminal;
import dev.larder.cli.ssh.Patience;
import dev.larder.protocol.Endpoint;
import dev.larder.protocol.SetupException;
import dev.larder.proxy.Preflight;
import dev.larder.proxy.Writing;
import dev.larder.proxy.cache.CacheContents;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** Has a mount that may work offline also start so, if its server is out of reach. */
final class OfflineStart {
  private final MountFlags flags;
  private final Path mountPoint;
  private final boolean isPossible;

  OfflineStart(MountFlags flags, Path mountPoint, String source) {
    this.flags = flags;
    this.mountPoint = mountPoint;
    isPossible =
        flags.writing() == Writing.OFFLINE
            && !flags.offline
            && hasListings(flags.cacheDirectory, mountPoint, source);
  }

  private static boolean hasListings(@Nullable Path namedCache, Path mountPoint, String source) {
    return namedCache != null
        ? new CacheContents(namedCache).hasListings()
        : FoundCache.of(mountPoint).stream()
            .filter(cache -> cache.origin().map(CacheOrigin::address).equals(Optional.of(source)))
            .anyMatch(cache -> cache.contents().hasListings());
  }

  /** For the first login over ssh. */
  Patience patience() {
    return flags.offline
        ? Patience.OF_MOUNT
        : isPossible ? Patience.OF_USER_WITH_CACHE : Patience.OF_USER;
  }

  /** Turns {@code --offline} on if no server answers. A refusal is thrown. */
  void decide(ServerAccess route, List<Endpoint> servers) {
    if (!isPossible) {
      return;
    }
    Preflight.prepareMountPoint(mountPoint);
    try {
      route.greet(servers);
    } catch (SetupException e) {
      if (e.kind() != SetupException.Kind.UNREACHABLE) {
        throw e;
      }
      Terminal.complain("starting offline, from the cache: " + e.getMessage());
      flags.offline = true;
    }
  }
}
