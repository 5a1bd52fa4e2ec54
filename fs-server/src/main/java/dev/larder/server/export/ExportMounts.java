package dev.larder.server.export;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.MountInfo;
import dev.larder.protocol.sys.Posix;
import java.util.Comparator;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Set;

/** The places inside the export on which something is mounted. */
final class ExportMounts implements Held {

  private static final short POLLPRI = 2;

  private final Fd exportRoot;

  /** Polls as urgent once after each change of the table. */
  private final Fd changes = Fd.open(MountInfo.OWN, Posix.O_RDONLY);

  private volatile Map<RemotePath, MountInfo> points;

  ExportMounts(Fd exportRoot) {
    this.exportRoot = exportRoot;
    points = read();
  }

  boolean isMountPoint(RemotePath path) {
    Map<RemotePath, MountInfo> known = points;
    return !known.isEmpty() && known.containsKey(path);
  }

  boolean isLarderMount(RemotePath path) {
    MountInfo mount = points.get(path);
    return mount != null && mount.type().equals("fuse.larder");
  }

  /** The paths that may lead elsewhere than at the last call. Only one thread may call this. */
  Set<RemotePath> takeChanges() {
    byte[] request = Posix.struct(8).putInt(changes.number()).putShort(POLLPRI).array();
    if (Posix.C.poll(request, 1, 0) <= 0) {
      return Set.of();
    }
    // All of them, because an unmount and a mount can leave the table looking the same.
    Set<RemotePath> all = new HashSet<>(points.keySet());
    points = read();
    all.addAll(points.keySet());
    return all;
  }

  /** What is mounted inside the export at this moment, in the order of the paths. */
  Map<RemotePath, MountInfo> read() {
    String root = new String(Inodes.pathOf(exportRoot), ISO_8859_1);
    String prefix = root.endsWith("/") ? root : root + "/";
    Map<RemotePath, MountInfo> found = new LinkedHashMap<>();
    MountInfo.read().stream()
        .filter(
            mount -> mount.point().startsWith(prefix) && mount.point().length() > prefix.length())
        .sorted(Comparator.comparing(MountInfo::point))
        .forEach(
            mount ->
                found.put(
                    RemotePath.of(mount.point().substring(prefix.length()).getBytes(ISO_8859_1)),
                    mount));
    return found;
  }

  /** Opens a path of the export, unless it leads through a symlink or one of Larder's mounts. */
  Fd open(RemotePath path) {
    if (path.isRoot()) {
      return exportRoot.reopen(Posix.O_PATH);
    } else if (isLarderMount(path)) {
      throw new FsException(Errno.ENOENT, path + " is a mount of Larder's");
    }
    try (Fd directory = open(path.parent())) {
      return At.open(directory, path.last(), Posix.O_PATH, 0);
    }
  }

  @Override
  public void close() {
    changes.close();
  }
}
