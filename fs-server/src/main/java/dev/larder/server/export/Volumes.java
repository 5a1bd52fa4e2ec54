package dev.larder.server.export;

import dev.larder.protocol.Mode;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Stat;
import dev.larder.server.support.Hashing;
import java.util.HashMap;
import java.util.HashSet;
import java.util.Map;
import java.util.Set;

/** Says which volume a file is on. */
final class Volumes {
  private record Known(Volume volume, long fsid) {}

  private static final int STATFS_TYPE = 0;
  private static final int STATFS_FSID = 7;

  private final Volume root;

  /** Guards {@link #nested}. */
  private final Object lock = new Object();

  private final Map<Long, Known> nested = new HashMap<>();

  Volumes(Fd rootDirectory) {
    root =
        Volume.of(
            rootDirectory, rootDirectory.stat(), Inodes.statfs(rootDirectory)[STATFS_TYPE], 0);
  }

  Volume root() {
    return root;
  }

  /** For a file that was found at this path, in a directory on the volume {@code parent}. */
  Volume of(Fd inode, Stat stat, Volume parent, RemotePath path) {
    if (stat.filesystem() == parent.device()) {
      return parent;
    }
    if (stat.filesystem() == root.device()) {
      return root;
    }
    long[] statfs = Inodes.statfs(inode);
    long type = statfs[STATFS_TYPE];
    if (parent.isOverlay() && type == Volume.OVERLAY && !Mode.is(stat.mode(), Mode.DIRECTORY)) {
      // With layers on several filesystems, a file has the st_dev of its layer.
      return parent;
    }
    long fsid = statfs[STATFS_FSID];
    synchronized (lock) {
      Known known = nested.get(stat.filesystem());
      if (known != null && known.fsid == fsid && known.volume.type() == type) {
        return known.volume;
      }
      // Its st_dev was another volume's, or is new.
      nested.remove(stat.filesystem());
      long tag =
          type == Volume.BTRFS
              ? Hashing.mix(type, fsid)
              : tagOfMount(inode, stat, type, fsid, path);
      Volume volume = Volume.of(inode, stat, type, tag);
      nested.put(stat.filesystem(), new Known(volume, fsid));
      return volume;
    }
  }

  // Two copies of one disk image agree in all but where they are mounted, so the path counts too.
  private long tagOfMount(Fd top, Stat stat, long type, long fsid, RemotePath path) {
    Set<Long> mounted = MountTable.devices();
    nested
        .values()
        .removeIf(
            known ->
                known.volume.type() != Volume.BTRFS && !mounted.contains(known.volume.device()));
    Set<Long> taken = new HashSet<>();
    nested.values().forEach(known -> taken.add(known.volume.tag()));
    // XFS and others give their device's number as the fsid, which a remount may change.
    long lasting = fsid == stat.filesystem() || type == Volume.OVERLAY ? 0 : fsid;
    long tag = Hashing.mix(Hashing.mix(lasting, Inodes.birthTime(top)), path.bytes());
    while (!taken.add(tag)) {
      tag++;
    }
    return tag;
  }
}
