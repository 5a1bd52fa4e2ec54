package dev.larder.proxy.files.kernel;

import java.util.HashSet;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * The sizes that the kernel may believe a node to have. Guarded by the table lock.
 *
 * <p>The kernel sends an append as a write at that size, which is outdated if the file has changed
 * in some other way than through the node. It sends {@code RWF_NOAPPEND} with the same flags. So a
 * write is an append only if its offset is one of these sizes.
 */
final class KernelSize {
  private static final int MOST_EARLIER = 32;

  private long latest;

  /** Null while the kernel is sure to have the latest. */
  private @Nullable Set<Long> earlier;

  KernelSize(long size) {
    latest = size;
  }

  long latest() {
    return latest;
  }

  /** The kernel may learn of this size. It ignores an answer that another change has overtaken. */
  void mayBecome(long size) {
    if (size != latest) {
      Set<Long> sizes = earlier != null ? earlier : new HashSet<>();
      if (sizes.size() <= MOST_EARLIER) {
        sizes.add(latest);
      }
      earlier = sizes;
      latest = size;
    }
  }

  /** A call through the node has reached {@code end}, and left the file with this size. */
  void reached(long end, long size) {
    if (earlier == null && Math.max(end, latest) == size) {
      latest = size;
    } else {
      mayBecome(end);
      mayBecome(size);
    }
  }

  /** The kernel has this size for certain. */
  void is(long size) {
    latest = size;
    earlier = null;
  }

  boolean mayBeSmaller() {
    return earlier != null
        && (earlier.size() > MOST_EARLIER || earlier.stream().anyMatch(size -> size < latest));
  }

  /** Rules out sizes below the latest. Returns whether the kernel may have one, and must grow. */
  boolean ruleOutSmaller() {
    if (earlier == null || latest == 0) {
      return false;
    }
    return earlier.size() > MOST_EARLIER || earlier.removeIf(size -> size < latest);
  }

  /** A read has found nothing at this offset, to which the kernel then cuts a larger size. */
  void mayBeCutTo(long offset) {
    if (earlier != null && earlier.size() <= MOST_EARLIER) {
      earlier.add(offset);
    }
  }

  boolean mayBe(long size) {
    return size == latest
        || (earlier != null && (earlier.size() > MOST_EARLIER || earlier.contains(size)));
  }
}
