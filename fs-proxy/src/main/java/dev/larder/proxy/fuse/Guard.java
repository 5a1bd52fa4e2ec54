package dev.larder.proxy.fuse;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import java.util.function.IntSupplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Turns every failure into an errno. One that left a callback would reach the kernel as success.
 */
final class Guard {
  private static final Logger LOG = LoggerFactory.getLogger(Guard.class);

  private Guard() {}

  /** The action's result, or a negative errno. */
  static int result(String name, IntSupplier action) {
    try {
      int result = action.getAsInt();
      if (LOG.isDebugEnabled()) {
        LOG.debug("{} {} -> {}", name, Call.current().subject(), result);
      }
      return result;
    } catch (Throwable e) {
      return errno(name, Call.currentOrNull(), e);
    }
  }

  /** Logs a failure, and returns its negative errno. */
  static int errno(String name, @Nullable Call call, Throwable failure) {
    try {
      if (!(failure instanceof FsException e)) {
        LOG.error("{} failed", name, failure);
        return -Errno.EIO;
      }
      if (e.is(Errno.EIO, Errno.EPROTO, Errno.ENOTCONN)) {
        LOG.warn("{} {} failed: {}", name, subjectOf(call), e.getMessage());
      } else if (LOG.isDebugEnabled()) {
        LOG.debug("{} {} -> errno {}: {}", name, subjectOf(call), e.errno(), e.getMessage());
      }
      // ENOTCONN would tell programs that the mount itself is dead.
      return -(e.is(Errno.ENOTCONN) ? Errno.EHOSTDOWN : e.errno());
    } catch (Throwable whileLogging) {
      return -Errno.EIO;
    }
  }

  private static String subjectOf(@Nullable Call call) {
    return call == null ? "" : call.subject();
  }

  static int run(String name, Runnable action) {
    return result(
        name,
        () -> {
          action.run();
          return 0;
        });
  }
}
