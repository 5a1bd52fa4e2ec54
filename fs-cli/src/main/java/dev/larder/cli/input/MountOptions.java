package dev.larder.cli.input;

import java.util.ArrayList;
import java.util.List;
import java.util.Set;

/** The comma-separated options of {@code -o}, as mount(8) and /etc/fstab give them. */
public final class MountOptions {
  /** Options that speak to mount(8) or systemd and mean nothing to a filesystem. */
  private static final Set<String> FOR_THE_SYSTEM =
      Set.of(
          "_netdev",
          "auto",
          "noauto",
          "nofail",
          "defaults",
          "user",
          "nouser",
          "users",
          "owner",
          "group",
          "comment",
          "rw",
          "relatime",
          "norelatime",
          "strictatime",
          "nostrictatime",
          "diratime",
          "nodiratime",
          "lazytime",
          "nolazytime",
          "iversion",
          "noiversion",
          "nomand",
          "silent",
          "loud");

  /** The options of the kernel and libfuse that a mount can honour. */
  private static final Set<String> FOR_FUSE =
      Set.of(
          "allow_other",
          "allow_root",
          "default_permissions",
          "nonempty",
          "auto_unmount",
          "fsname",
          "suid",
          "nosuid",
          "dev",
          "nodev",
          "exec",
          "noexec",
          "sync",
          "async",
          "dirsync",
          "atime",
          "noatime",
          "symfollow",
          "nosymfollow",
          "max_read",
          "max_write",
          "max_readahead",
          "max_background",
          "congestion_threshold",
          "context",
          "fscontext",
          "defcontext",
          "rootcontext");

  private MountOptions() {}

  /** Splits at commas. Double quotes or a backslash keep a comma in a value. */
  public static List<String> split(String text) {
    List<String> options = new ArrayList<>();
    StringBuilder option = new StringBuilder();
    boolean quoted = false;
    for (int i = 0; i < text.length(); i++) {
      char next = text.charAt(i);
      if (next == '\\' && i + 1 < text.length() && ",\"\\".indexOf(text.charAt(i + 1)) >= 0) {
        option.append(text.charAt(++i));
      } else if (next == '"') {
        quoted = !quoted;
      } else if (next == ',' && !quoted) {
        options.add(option.toString());
        option.setLength(0);
      } else {
        option.append(next);
      }
    }
    if (quoted) {
      throw new IllegalArgumentException("a double quote is not closed in '" + text + "'");
    }
    options.add(option.toString());
    return options.stream().map(String::stripLeading).filter(each -> !each.isEmpty()).toList();
  }

  /** What stands before the equals sign. */
  public static String name(String option) {
    int equals = option.indexOf('=');
    return equals < 0 ? option : option.substring(0, equals);
  }

  public static boolean isKnownToFuse(String option) {
    return FOR_FUSE.contains(name(option));
  }

  public static boolean isForTheSystem(String option) {
    return FOR_THE_SYSTEM.contains(name(option))
        || option.startsWith("x-")
        || option.startsWith("X-");
  }
}
