package dev.larder.server.export;

import dev.larder.protocol.FsException;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.wire.Sealed;
import dev.larder.server.support.StateDir;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Numbers the disks that have been an export's root. The top directory of every ext4 or XFS disk
 * has the same id, so without this a new disk at the old path would pass for the same export.
 */
public final class RootDisks {
  private record Seen(long id, long birth) {}

  private record Content(int format, List<Seen> roots) {}

  private static final Logger LOG = LoggerFactory.getLogger(RootDisks.class);
  private static final int FORMAT = 1;

  private RootDisks() {}

  /** 0 for the first root with this id, and where birth times prove nothing. */
  public static int numberOf(Item root, StateDir state) {
    Volume volume = root.volume();
    long birth =
        volume.generation() == Volume.Generation.NONE || volume.isOverlay()
            ? 0
            : Inodes.birthTime(root.fd());
    if (birth == 0) {
      return 0;
    }
    Path file = state.file("roots");
    Seen now = new Seen(root.shortId(), birth);
    List<Seen> roots =
        new ArrayList<>(
            Sealed.read(Content.class, file)
                .filter(content -> content.format == FORMAT)
                .map(Content::roots)
                .orElse(List.of()));
    if (!roots.contains(now)) {
      roots.add(now);
      try {
        Disk.replace(file, Sealed.seal(new Content(FORMAT, roots)), true);
      } catch (FsException e) {
        LOG.warn("cannot note which disk the export is on: {}", e.getMessage());
      }
    }
    return roots.stream().filter(seen -> seen.id == now.id).toList().indexOf(now);
  }
}
