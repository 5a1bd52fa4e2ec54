package dev.larder.proxy.files.process;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Name;
import dev.larder.protocol.sys.MountInfo;
import java.nio.file.Path;
import java.util.function.Supplier;

/** Tells whether a program has a file of this mount bind-mounted somewhere. */
public final class BindMounts {

  private static final String NAME_DROPPED = "//deleted";

  private final Supplier<String> device;

  /** {@code device} gives this mount's "major:minor". */
  public BindMounts(Supplier<String> device) {
    this.device = device;
  }

  /** Goes by the last name alone, since the kernel's path may date from before a rename. */
  public boolean include(int thread, Name name) {
    Path table = Path.of("/proc", Proc.canName(thread) ? "" + thread : "self", "mountinfo");
    String ending = "/" + new String(name.bytes(), ISO_8859_1);
    try {
      return MountInfo.read(table).stream()
          .filter(mount -> mount.device().equals(device.get()))
          .map(MountInfo::root)
          .anyMatch(root -> root.endsWith(ending) || root.endsWith(ending + NAME_DROPPED));
    } catch (FsException threadHasEnded) {
      return false;
    }
  }
}
