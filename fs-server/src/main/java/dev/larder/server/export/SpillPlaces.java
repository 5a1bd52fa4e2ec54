package dev.larder.server.export;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.server.support.MountRoot;
import dev.larder.server.support.Spills;
import java.util.function.BiPredicate;
import org.jspecify.annotations.Nullable;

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
  public boolean offer(RemotePath near, BiPredicate<Ref, Fd> taker) {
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
            && taker.test(new Ref(above.id(), above.path()), above.fd())) {
          return true;
        }
      }
    }
    return false;
  }

  @Override
  public @Nullable Fd search(Ref directory) {
    try (Held whole = export.seeFrom(MountRoot.WHOLE);
        Item found = export.search(directory)) {
      return found == null ? null : found.fd().reopen(Posix.O_PATH);
    }
  }
}
