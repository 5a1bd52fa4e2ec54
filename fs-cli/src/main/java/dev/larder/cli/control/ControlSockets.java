package dev.larder.cli.control;

import static java.nio.file.LinkOption.NOFOLLOW_LINKS;

import dev.larder.protocol.SetupException;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.List;
import java.util.Map;

/**
 * Where control sockets live. The place follows from the mount table alone (the mount's owner and
 * device number), so it is the same under sudo, cron and systemd, whatever their environment.
 */
final class ControlSockets {
  private static final int PRIVATE_DIRECTORY = 040700;
  private static final int TYPE_AND_ACCESS = 0170777;

  private ControlSockets() {}

  /**
   * The directories to try, in order. /run/user comes last because it goes at logout, and a mount
   * stays. It serves when someone else has taken the name in /tmp.
   */
  static List<Path> directories(int uid) {
    String user = Integer.toUnsignedString(uid);
    Path shared = Path.of("/tmp/larder-" + user);
    Path session = Path.of("/run/user", user, "larder");
    return uid == 0 ? List.of(Path.of("/run/larder"), shared, session) : List.of(shared, session);
  }

  static Path socket(Path directory, String device) {
    return directory.resolve(device.replace(':', '-') + ".sock");
  }

  /** The first of {@code directories} that is, or can be made, private to {@code uid}. */
  static Path prepare(List<Path> directories, int uid) {
    for (Path directory : directories) {
      if (isPrivate(directory, uid) || create(directory, uid)) {
        return directory;
      }
    }
    throw new SetupException(
        SetupException.Kind.SYSTEM,
        "no place for the control socket; one of "
            + directories
            + " must be a directory of yours with mode 700, or free to be made");
  }

  /** Whether only {@code uid} can have put a socket in {@code directory}, or can reach one. */
  static boolean isPrivate(Path directory, int uid) {
    try {
      Map<String, Object> found = Files.readAttributes(directory, "unix:uid,mode", NOFOLLOW_LINKS);
      return Integer.valueOf(uid).equals(found.get("uid"))
          && found.get("mode") instanceof Integer mode
          && (mode & TYPE_AND_ACCESS) == PRIVATE_DIRECTORY;
    } catch (IOException absent) {
      return false;
    }
  }

  private static boolean create(Path directory, int uid) {
    try {
      Files.createDirectory(
          directory,
          PosixFilePermissions.asFileAttribute(PosixFilePermissions.fromString("rwx------")));
      return true;
    } catch (IOException taken) {
      // Another mount of this user may have made it just now.
      return isPrivate(directory, uid);
    }
  }
}
