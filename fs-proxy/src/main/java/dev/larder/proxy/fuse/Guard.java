package dev.larder.proxy.fuse;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import java.util.function.IntSupplier;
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
    } catch (FsException e) {
      if (e.is(Errno.EIO, Errno.EPROTO, Errno.ENOTCONN)) {
        LOG.warn("{} {} failed: {}", name, Call.current().subject(), e.getMessage());
      } else if (LOG.isDebugEnabled()) {
        LOG.debug(
            "{} {} -> errno {}: {}", name, Call.current().subject(), e.errno(), e.getMessage());
      }
      // ENOTCONN would tell programs that the mount itself is dead.
      return -(e.is(Errno.ENOTCONN) ? Errno.EHOSTDOWN : e.errno());
    } catch (Throwable e) {
      try {
        LOG.error("{} failed", name, e);
      } catch (Throwable whileLogging) {
        return -Errno.EIO;
      }
      return -Errno.EIO;
    }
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
