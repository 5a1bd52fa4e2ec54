package dev.larder.proxy;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;

import dev.larder.protocol.sys.MountInfo;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** This process's mounts, from {@code mountinfo}. Reading it touches none of them. */
public final class MountTable {
  public static final String TYPE = "fuse.larder";

  /**
   * One mount.
   *
   * @param device "major:minor"
   * @param ownerUid the user who made a FUSE mount; -1 for other kinds
   */
  public record Entry(Path mountPoint, String device, String type, int ownerUid) {}

  private static final Pattern OWNER = Pattern.compile("(?:^|,)user_id=([0-9]{1,9})(?:,|$)");

  private MountTable() {}

  /** In the order in which they were mounted. */
  public static List<Entry> read() {
    return List.copyOf(byId().values());
  }

  /** What each device was mounted from, as {@code findmnt} shows it. */
  public static Map<String, String> sourcesByDevice() {
    Map<String, String> sources = new HashMap<>();
    MountInfo.read().forEach(mount -> sources.put(mount.device(), decoded(mount.source())));
    return sources;
  }

  public static Map<String, Entry> byId() {
    Map<String, Entry> entries = new LinkedHashMap<>();
    for (MountInfo mount : MountInfo.read()) {
      Matcher owner = OWNER.matcher(mount.options());
      int uid = owner.find() ? Integer.parseInt(owner.group(1)) : -1;
      entries.put(
          mount.id(),
          new Entry(Path.of(decoded(mount.point())), mount.device(), mount.type(), uid));
    }
    return entries;
  }

  private static String decoded(String bytes) {
    return new String(bytes.getBytes(ISO_8859_1), UTF_8);
  }
}
