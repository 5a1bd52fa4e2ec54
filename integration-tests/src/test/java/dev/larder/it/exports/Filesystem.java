package dev.larder.it.exports;

import dev.larder.it.harness.Rig;
import java.nio.file.Path;

/** A kind of filesystem to export. The rig unmounts whatever is made here. */
enum Filesystem {
  EXT4("truncate -s 1G \"$DIR.img\"; /sbin/mkfs.ext4 -q \"$DIR.img\""),
  XFS("truncate -s 1G \"$DIR.img\"; /sbin/mkfs.xfs -q \"$DIR.img\""),
  BTRFS("truncate -s 1G \"$DIR.img\"; /sbin/mkfs.btrfs -q \"$DIR.img\""),
  TMPFS("mount -t tmpfs tmpfs \"$DIR\""),
  /**
   * On an ext4 of its own, which reuses inode numbers at once. The lower layer has {@code old/f}.
   */
  OVERLAY(
      """
      truncate -s 1G "$DIR.disk"; /sbin/mkfs.ext4 -q "$DIR.disk"
      mkdir "$DIR.layers"; mount -o loop "$DIR.disk" "$DIR.layers"; cd "$DIR.layers"
      mkdir -p lower/old; echo lower > lower/old/f; sleep 0.05; mkdir upper work
      mount -t overlay overlay -o "lowerdir=$PWD/lower,upperdir=$PWD/upper,workdir=$PWD/work" "$DIR"
      """);

  private final String script;

  Filesystem(String script) {
    this.script = script;
  }

  /**
   * Mounts a new one on this directory of the rig. A disk's image is the file beside it, {@code
   * .img}.
   */
  Path mount(Rig rig, String name) {
    Path directory = rig.dir(name);
    rig.shell()
        .with("DIR", directory)
        .ok(script + "\n[ ! -e \"$DIR.img\" ] || mount -o loop \"$DIR.img\" \"$DIR\"");
    return directory;
  }
}
