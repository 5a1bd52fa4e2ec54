package dev.larder.proxy.remote;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Request;
import java.util.BitSet;

/** Numbers mutations so that the server can tell a retry from a new one. */
public final class Operations {
  private final long session;

  @GuardedBy("this")
  private final BitSet busy = new BitSet();

  @GuardedBy("this")
  private long count;

  Operations(long session) {
    this.session = session;
  }

  /** Takes a slot, which stays taken for as long as the mutation may be sent again. */
  public synchronized Request.Op begin() {
    int slot = busy.nextClearBit(0);
    if (slot >= Limits.OPERATION_SLOTS) {
      throw new FsException(Errno.EIO, "too many mutations are unanswered");
    }
    busy.set(slot);
    // By the clock, or a virtual machine that is rolled back would repeat numbers that have
    // receipts.
    count = Math.max(count + 1, Posix.now() / 1000);
    return new Request.Op(session, count * Limits.OPERATION_SLOTS + slot);
  }

  public synchronized void end(Request.Op op) {
    if (op.session() == session) {
      busy.clear((int) (op.number() % Limits.OPERATION_SLOTS));
    }
  }

  synchronized boolean areSettled() {
    return busy.isEmpty();
  }
}
