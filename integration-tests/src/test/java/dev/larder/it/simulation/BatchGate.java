package dev.larder.it.simulation;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.journal.Change;
import dev.larder.server.batch.Failpoint;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Follows the server through its batches, and causes a fault at a chosen moment in them. */
final class BatchGate implements Failpoint.Listener {
  /** Ends the server's work on a batch where it stands. */
  static final class Death extends Error {
    Death() {
      super("the simulation stops the server", null, false, false);
    }
  }

  private final Trace trace;
  private final ThreadLocal<List<String>> made = ThreadLocal.withInitial(ArrayList::new);
  private volatile boolean isFull;
  private int momentsLeft;
  private Runnable fault = () -> {};
  private @Nullable Thread struck;
  private boolean isOver;

  BatchGate(Trace trace) {
    this.trace = trace;
  }

  /** Runs the fault on the server's thread at this moment from now. The first is 1. */
  synchronized void arm(int moment, Runnable next) {
    momentsLeft = moment;
    fault = next;
    struck = null;
    isOver = false;
  }

  void disarm() {
    arm(0, () -> {});
  }

  /** Whether the fault has struck, and the server has left that batch. */
  synchronized boolean isOver() {
    return isOver;
  }

  void setFull(boolean full) {
    isFull = full;
  }

  @Override
  public void beforeChange(Change change) {
    pass();
    if (isFull && change.content().filter(patch -> patch.size() > 0).isPresent()) {
      throw new FsException(Errno.ENOSPC, "the simulated disk is full");
    }
  }

  @Override
  public void afterChange(Change change) {
    made.get().add(change.kind() + " " + Aliases.unmarked(change.place().path().toString()));
    pass();
  }

  @Override
  public synchronized void afterBatch() {
    if (!made.get().isEmpty()) {
      trace.addBatch("    the server makes " + made.get());
    }
    made.remove();
    isOver |= Thread.currentThread().equals(struck);
  }

  private synchronized void pass() {
    if (momentsLeft > 0 && --momentsLeft == 0) {
      struck = Thread.currentThread();
      fault.run();
    }
  }
}
