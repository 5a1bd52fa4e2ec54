package dev.larder.server.export;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.MountInfo;
import dev.larder.protocol.sys.Stat;
import dev.larder.server.support.Hashing;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.LongPredicate;

/**
 * Says which volume a file is on.
 *
 * <p>Each mount point has a <b>signature</b>, which outlasts a remount. The first of a filesystem's
 * mount points that is ever met gives its signature to all of them as their tag, for good.
 */
final class Volumes {
  private record Known(long fsid, long type, Map<RemotePath, Volume> byPoint) {
    Volume first() {
      return byPoint.values().iterator().next();
    }
  }

  private static final int STATFS_TYPE = 0;
  private static final int STATFS_FSID = 7;

  /** A host of containers can have thousands of mounts of one disk. */
  private static final int MOST_POINTS = 64;

  private final Volume root;
  private final ExportMounts mounts;
  private final VolumeTags tags;

  private final Object lock = new Object();

  @GuardedBy("lock")
  private final Map<Long, Known> nested = new HashMap<>();

  Volumes(Fd rootDirectory, ExportMounts mounts, VolumeTags tags) {
    this.mounts = mounts;
    this.tags = tags;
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
      if (known == null || known.fsid != fsid || known.type != type) {
        // Its st_dev was another volume's, or is new.
        nested.remove(stat.filesystem());
        known = new Known(fsid, type, new LinkedHashMap<>());
      } else if (known.byPoint.containsKey(path)) {
        return known.byPoint.get(path);
      } else if (type == Volume.BTRFS || known.byPoint.size() >= MOST_POINTS) {
        return known.first();
      }

      long tag =
          type == Volume.BTRFS
              ? Hashing.mix(type, fsid)
              : tagOf(inode, stat.filesystem(), path, known);
      Volume volume =
          known.byPoint.isEmpty() || known.first().tag() != tag
              ? Volume.of(inode, stat, type, tag)
              : known.first();
      known.byPoint.put(path, volume);
      nested.put(stat.filesystem(), known);
      return volume;
    }
  }

  /**
   * If this directory's filesystem has no tag yet, gives it one under which a mount knows the
   * directory. An older server kept no tags, and may have met any mount point first.
   */
  void tagAsKnown(RemotePath directory, FileIds ids, LongPredicate isKnownId) {
    try (Fd inode = mounts.open(directory)) {
      Stat stat = inode.stat();
      long type = Inodes.statfs(inode)[STATFS_TYPE];
      synchronized (lock) {
        if (stat.filesystem() == root.device()
            || type == Volume.BTRFS
            || nested.containsKey(stat.filesystem())) {
          return;
        }
        List<Long> signatures = signaturesOn(stat.filesystem());
        if (signatures.stream().allMatch(each -> tags.of(each).isEmpty())) {
          signatures.stream()
              .filter(
                  tag ->
                      isKnownId.test(
                          ids.of(inode, stat, Volume.of(inode, stat, type, tag), false).id()))
              .findFirst()
              .ifPresent(tag -> tags.assign(tag, tag));
        }
      }
    } catch (FsException unreachable) {
      // The walk to the directory says why.
    }
  }

  @GuardedBy("lock")
  private long tagOf(Fd top, long device, RemotePath path, Known known) {
    long signature = signatureOf(top, path);
    long tag =
        tags.of(signature)
            .orElseGet(
                () ->
                    tags.assign(
                        signature,
                        known.byPoint.isEmpty()
                            ? notedTagOn(device).orElse(signature)
                            : known.first().tag()));

    Set<Long> mounted = new HashSet<>();
    MountInfo.read().forEach(mount -> mounted.add(mount.filesystem()));
    nested
        .entrySet()
        .removeIf(each -> each.getValue().type != Volume.BTRFS && !mounted.contains(each.getKey()));
    Set<Long> taken = new HashSet<>();
    nested.forEach(
        (other, theirs) -> {
          if (other != device) {
            theirs.byPoint.values().forEach(volume -> taken.add(volume.tag()));
          }
        });
    while (taken.contains(tag)) {
      tag++;
    }
    return tag;
  }

  private Optional<Long> notedTagOn(long device) {
    return signaturesOn(device).stream().flatMap(each -> tags.of(each).stream()).findFirst();
  }

  private List<Long> signaturesOn(long device) {
    List<Long> signatures = new ArrayList<>();
    mounts
        .read()
        .forEach(
            (point, mount) -> {
              if (mount.filesystem() == device && signatures.size() < MOST_POINTS) {
                try (Fd top = mounts.open(point)) {
                  if (top.cachedStat().filesystem() == device) {
                    signatures.add(signatureOf(top, point));
                  }
                } catch (FsException outOfReach) {
                  // No mount can have come this way either.
                }
              }
            });
    return signatures;
  }

  // Two copies of one disk image agree in all but where they are mounted, so the path counts too.
  private static long signatureOf(Fd top, RemotePath path) {
    long[] statfs = Inodes.statfs(top);
    long fsid = statfs[STATFS_FSID];
    // XFS and others give their device's number as the fsid, which a remount may change.
    long lasting =
        fsid == top.cachedStat().filesystem() || statfs[STATFS_TYPE] == Volume.OVERLAY ? 0 : fsid;
    return Hashing.mix(Hashing.mix(lasting, Inodes.birthTime(top)), path.bytes());
  }
}
