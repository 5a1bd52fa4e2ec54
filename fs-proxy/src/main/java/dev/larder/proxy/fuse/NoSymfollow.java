package dev.larder.proxy.fuse;

import dev.larder.protocol.SetupException;
import dev.larder.protocol.sys.Posix;
import java.nio.file.Path;
import java.util.List;

/** The mount option that keeps the kernel from following symbolic links. libfuse 2 lacks it. */
final class NoSymfollow {
  private static final String OPTION = "nosymfollow";
  private static final String OPPOSITE = "symfollow";

  private static final long MS_RDONLY = 1;
  private static final long MS_NOSUID = 2;
  private static final long MS_NODEV = 4;
  private static final long MS_NOEXEC = 8;
  private static final long MS_REMOUNT = 32;
  private static final long MS_NOSYMFOLLOW = 256;
  private static final long MS_BIND = 4096;

  private NoSymfollow() {}

  static boolean isAbout(String option) {
    return option.equals(OPTION) || option.equals(OPPOSITE);
  }

  /** Sets it on a new mount if it is asked for. Call it before the mount serves any request. */
  static void apply(Path mountPoint, List<String> options, boolean readOnly) {
    if (options.lastIndexOf(OPTION) <= options.lastIndexOf(OPPOSITE)) {
      return;
    }
    // A remount clears the flags that it does not repeat.
    long flags = MS_REMOUNT | MS_BIND | MS_NOSYMFOLLOW | (readOnly ? MS_RDONLY : 0);
    flags |= options.lastIndexOf("suid") > options.lastIndexOf("nosuid") ? 0 : MS_NOSUID;
    flags |= options.lastIndexOf("dev") > options.lastIndexOf("nodev") ? 0 : MS_NODEV;
    flags |= options.lastIndexOf("noexec") > options.lastIndexOf("exec") ? MS_NOEXEC : 0;
    if (Posix.C.mount(0, Posix.terminated(mountPoint), 0, flags, 0) != 0) {
      throw new SetupException(
          SetupException.Kind.INPUT,
          "only root can set the option 'nosymfollow': mount as root, or leave it out");
    }
  }
}
