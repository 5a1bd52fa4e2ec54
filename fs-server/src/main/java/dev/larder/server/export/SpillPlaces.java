package dev.larder.server.export;

import dev.larder.protocol.FsException;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Fd;
import dev.larder.server.support.Spills;
import java.util.function.Predicate;

/**
 * Chooses where in the export a server may put what its state directory has no room for: within the
 * mount's own directory, and as high as it can, since that is the least likely to be moved or
 * removed.
 */
public final class SpillPlaces implements Spills.Places {
  private final Export export;

  public SpillPlaces(Export export) {
    this.export = export;
  }

  @Override
  public boolean offer(RemotePath near, Predicate<Fd> taker) {
    long disk;
    try (Item target = export.at(near)) {
      if (target == null) {
        return false;
      }
      disk = target.volume().device();
    } catch (FsException outOfReach) {
      return false;
    }
    for (int depth = 0; depth <= near.names().size(); depth++) {
      try (Item above = export.at(new RemotePath(near.names().subList(0, depth)))) {
        if (above != null
            && above.isDirectory()
            && above.volume().device() == disk
            && taker.test(above.fd())) {
          return true;
        }
      }
    }
    return false;
  }
}
