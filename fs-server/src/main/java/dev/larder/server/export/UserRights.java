package dev.larder.server.export;

import dev.larder.protocol.Rights;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;

/** Asks the system what the server's user may do with files that are not that user's. */
public final class UserRights {
  private static final int UID = Posix.getuid();

  private static volatile boolean isReported = UID != 0;

  private UserRights() {}

  /**
   * Has a server that runs as root report too. Without this its mounts go by the modes, which is
   * what keeps their users apart.
   */
  public static void reportAlsoAsRoot() {
    isReported = true;
  }

  /** Whether a description of this file needs its descriptor. */
  public static boolean areAsked(Stat stat) {
    return isReported && stat.uid() != UID;
  }

  /** The bits for {@link Attr#device}; 0 where the mode says all. */
  static long of(Item item, Stat stat) {
    if (!areAsked(stat) || !(item.isFile() || item.isDirectory())) {
      return 0;
    }
    // That the host's disk is mounted noexec says nothing of the mounting machine.
    int rights = item.isFile() ? stat.mode() & Rights.EXECUTE : 0;
    for (int right : new int[] {Rights.READ, Rights.WRITE, Rights.EXECUTE}) {
      rights |= Inodes.isPermitted(item.fd(), right) ? right : 0;
    }
    return Rights.encode(rights);
  }
}
