package dev.larder.server.export;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;

/** The places inside the export on which something is mounted. */
final class MountTable implements Held {
  private static final Path FILE = Path.of("/proc/self/mountinfo");
  private static final short POLLPRI = 2;
  private static final int DEVICE_FIELD = 2;
  private static final int POINT_FIELD = 4;

  private final Fd exportRoot;

  /** Polls as urgent once after each change of the table. */
  private final Fd changes = Fd.open(FILE, Posix.O_RDONLY);

  /** With the type of what is mounted on each. */
  private volatile Map<RemotePath, String> points;

  MountTable(Fd exportRoot) {
    this.exportRoot = exportRoot;
    points = readPoints();
  }

  boolean isMountPoint(RemotePath path) {
    Map<RemotePath, String> known = points;
    return !known.isEmpty() && known.containsKey(path);
  }

  boolean isLarderMount(RemotePath path) {
    return "fuse.larder".equals(points.get(path));
  }

  /** The paths that may lead elsewhere than at the last call. Only one thread may call this. */
  Set<RemotePath> takeChanges() {
    byte[] request = Posix.struct(8).putInt(changes.number()).putShort(POLLPRI).array();
    if (Posix.C.poll(request, 1, 0) <= 0) {
      return Set.of();
    }
    // All of them, because an unmount and a mount can leave the table looking the same.
    Set<RemotePath> all = new HashSet<>(points.keySet());
    points = readPoints();
    all.addAll(points.keySet());
    return all;
  }

  /** The {@code st_dev} of every mounted filesystem. */
  static Set<Long> devices() {
    Set<Long> devices = new HashSet<>();
    for (String[] fields : lines()) {
      String[] parts = fields[DEVICE_FIELD].split(":", -1);
      devices.add(Stat.deviceOf(Long.parseLong(parts[0]), Long.parseLong(parts[1])));
    }
    return devices;
  }

  private Map<RemotePath, String> readPoints() {
    String root = new String(Inodes.pathOf(exportRoot), ISO_8859_1);
    String prefix = root.endsWith("/") ? root : root + "/";
    Map<RemotePath, String> found = new HashMap<>();
    for (String[] fields : lines()) {
      String point = unescape(fields[POINT_FIELD]);
      if (point.startsWith(prefix) && point.length() > prefix.length()) {
        // The type follows a dash, after any number of optional fields.
        String type = fields[List.of(fields).indexOf("-") + 1];
        found.put(RemotePath.of(point.substring(prefix.length()).getBytes(ISO_8859_1)), type);
      }
    }
    return found;
  }

  private static List<String[]> lines() {
    try {
      return Arrays.stream(Files.readString(FILE, ISO_8859_1).split("\n", -1))
          .map(line -> line.split(" ", -1))
          .filter(fields -> fields.length > POINT_FIELD)
          .toList();
    } catch (IOException e) {
      throw new FsException(Errno.EIO, "cannot read " + FILE + ": " + e.getMessage());
    }
  }

  private static String unescape(String field) {
    return field
        .replace("\\040", " ")
        .replace("\\011", "\t")
        .replace("\\012", "\n")
        .replace("\\043", "#")
        .replace("\\134", "\\");
  }

  @Override
  public void close() {
    changes.close();
  }
}
