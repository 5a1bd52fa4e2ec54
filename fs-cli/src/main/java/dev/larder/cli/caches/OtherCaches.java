package dev.larder.cli.caches;

import dev.larder.cli.control.OtherCache;
import dev.larder.cli.input.UserPaths;
import dev.larder.cli.output.Terminal;
import dev.larder.protocol.FsException;
import dev.larder.protocol.SetupException;
import dev.larder.proxy.cache.CacheContents;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.slf4j.LoggerFactory;

/** Finds the unsent work that earlier mounts of a mount point have left in other caches. */
public final class OtherCaches {
  private OtherCaches() {}

  public static List<OtherCache> withUnsentWork(Path mountPoint, Path inUse) {
    List<OtherCache> others = new ArrayList<>();
    for (FoundCache cache : FoundCache.of(mountPoint)) {
      try {
        if (!UserPaths.resolved(cache.directory()).equals(UserPaths.resolved(inUse))
            && cache.contents().holdsUnsentWork()) {
          boolean same = cache.contents().export().equals(new CacheContents(inUse).export());
          String address = cache.origin().map(CacheOrigin::address).orElse(null);
          others.add(new OtherCache(cache.directory().toString(), address, same));
        }
      } catch (FsException | SetupException e) {
        LoggerFactory.getLogger(OtherCaches.class)
            .debug("cannot read {}: {}", cache.directory(), e.getMessage());
      }
    }
    return others;
  }

  public static String describe(OtherCache cache) {
    return (cache.address() == null
            ? "an earlier mount on a directory of this name"
            : "an earlier mount of " + cache.address())
        + " left unsent work"
        + (cache.sameExport()
            ? " in another cache"
            : " for another export, which is not sent to this one")
        + "; see: larder recover --cache-dir "
        + Terminal.quoted(cache.directory());
  }
}
