package dev.larder.proxy.files.kernel;

import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.files.Caller;
import dev.larder.proxy.files.process.Writer;

/**
 * What an open may do, and who made it.
 *
 * @param mappable whether it may store through a mapping, which the kernel does not report at once
 * @param synchronous whether each write must be durable when it returns
 * @param writer the process whose last close publishes
 */
public record OpenAccess(
    boolean writable, boolean mappable, boolean synchronous, int thread, Writer writer) {
  /** {@code O_SYNC} includes it. */
  private static final int O_DSYNC = 010000;

  /** Call it while the caller is in its open. */
  public static OpenAccess of(Caller caller, int flags, boolean writable) {
    return new OpenAccess(
        writable,
        (flags & Posix.O_ACCMODE) == Posix.O_RDWR,
        (flags & O_DSYNC) != 0,
        caller.thread(),
        writable ? Writer.of(caller.thread()) : Writer.NONE);
  }
}
