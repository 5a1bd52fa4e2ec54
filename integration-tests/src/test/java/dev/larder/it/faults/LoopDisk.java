package dev.larder.it.faults;

import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Shell;
import java.nio.file.Path;

/** An ext4 filesystem on a loop device, which can lose what was not flushed to it. */
final class LoopDisk {
  // So that nothing but an fsync makes data durable while a test runs.
  private static final String MOUNT =
      "mount -o loop,noauto_da_alloc,commit=600 \"$DIR.img\" \"$DIR\"";

  private final Path dir;
  private final Shell shell;

  LoopDisk(Rig rig, String name) {
    dir = rig.dir(name);
    shell = rig.shell().with("DIR", dir);
    shell.ok("truncate -s 128M \"$DIR.img\"; /sbin/mkfs.ext4 -q -b 4096 \"$DIR.img\"; " + MOUNT);
  }

  Path dir() {
    return dir;
  }

  /** Drops all that is in memory only, and mounts the disk again. No process may be using it. */
  void losePower() {
    shell.python(
        """
        import fcntl, os, struct
        EXT4_IOC_SHUTDOWN, NO_LOG_FLUSH = 0x8004587D, 2
        assert os.path.ismount(os.environ["DIR"])
        fcntl.ioctl(os.open(os.environ["DIR"], os.O_RDONLY), EXT4_IOC_SHUTDOWN, struct.pack("I", NO_LOG_FLUSH))
        """);
    // A copy, because another mount namespace may keep the dead filesystem on the old image alive.
    shell.ok(
        "umount \"$DIR\"; cp \"$DIR.img\" \"$DIR.new\"; mv \"$DIR.new\" \"$DIR.img\"; " + MOUNT);
  }
}
