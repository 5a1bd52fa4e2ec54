package dev.larder.cli.command;

import dev.larder.cli.control.ControlClient;
import dev.larder.cli.control.Mounts;
import dev.larder.cli.input.NativeText;
import dev.larder.cli.input.UserPaths;
import dev.larder.protocol.RemotePath;
import dev.larder.proxy.MountTable;
import java.nio.file.Path;

/** A path that the user has typed, which need not exist, and the mount that it is in. */
record PathInMount(MountTable.Entry mount, RemotePath path) {
  /** A symlink in the mount that is named last means itself, and not its target. */
  static PathInMount of(String typed) {
    Path absolute = UserPaths.absolute(typed);
    Path parent = absolute.getParent();
    Path resolved = UserPaths.resolved(absolute);
    if (parent != null && !typed.endsWith("/")) {
      Path link = UserPaths.resolved(parent).resolve(absolute.getFileName()).normalize();
      boolean isInMount =
          MountTable.read().stream()
              .anyMatch(
                  it -> it.type().equals(MountTable.TYPE) && link.startsWith(it.mountPoint()));
      resolved = isInMount ? link : resolved;
    }
    MountTable.Entry mount = Mounts.around(resolved);
    return new PathInMount(mount, RemotePath.of(Mounts.inside(mount, resolved)));
  }

  ControlClient control() {
    return new ControlClient(mount);
  }

  /** Where a path of this mount is on this machine. */
  Path local(RemotePath inside) {
    return NativeText.below(mount.mountPoint(), NativeText.decode(inside.bytes()));
  }
}
