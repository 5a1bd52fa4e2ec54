package dev.larder.proxy.fuse;

import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.files.Entry;
import java.util.List;
import java.util.Set;

/**
 * Keeps other users out under {@code -o allow_root}. To the kernel that option is {@code
 * allow_other}, and libfuse checks only the requests that pass through it.
 */
final class Admission {
  /** What the kernel sends on its own, and the calls on a descriptor that someone was given. */
  private static final Set<Integer> OPEN_TO_ALL =
      Set.of(
          Abi.INIT,
          Abi.FORGET,
          Abi.BATCH_FORGET,
          Abi.INTERRUPT,
          Abi.READ,
          Abi.WRITE,
          Abi.LSEEK,
          Abi.COPY_FILE_RANGE,
          Abi.FSYNC,
          Abi.FLUSH,
          Abi.RELEASE,
          Abi.READDIRPLUS,
          Abi.FSYNCDIR,
          Abi.RELEASEDIR);

  private final boolean rootOnly;
  private final int owner = Posix.getuid();

  Admission(List<String> options) {
    rootOnly = options.contains("allow_root");
  }

  boolean admits(Call call) {
    int uid = call.caller.uid();
    return !rootOnly || uid == 0 || uid == owner || OPEN_TO_ALL.contains(call.opcode);
  }

  /** Whether the kernel must ask before it opens a directory. */
  boolean checksOpens() {
    return rootOnly;
  }

  /** A walk through names that the kernel has cached would send no request that we could refuse. */
  long attrMillis(Entry entry) {
    return rootOnly && entry.node() == Abi.ROOT ? 0 : entry.attrMillis();
  }
}
