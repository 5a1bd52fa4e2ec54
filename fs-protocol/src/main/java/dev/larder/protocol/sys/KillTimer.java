package dev.larder.protocol.sys;

import dev.larder.protocol.Held;
import dev.larder.protocol.Threads;

/**
 * Has the kernel kill this process if it is frozen, before it can run again. A thread keeps putting
 * the timer off. Internal: not one of Larder's public classes.
 */
public final class KillTimer implements Held {
  private static final int SIGKILL = 9;
  private static final int SIGEVENT_BYTES = 64;
  private static final int SIGEVENT_SIGNAL = 8;

  private final int id;
  private final Held ticker;

  public KillTimer(long frozenMillis) {
    byte[] event = Posix.struct(SIGEVENT_BYTES).putInt(SIGEVENT_SIGNAL, SIGKILL).array();
    int[] created = new int[1];
    Posix.check(
        Posix.C.syscall(SyscallNumbers.timerCreate(), Posix.CLOCK_BOOTTIME, event, created),
        "a timer");
    id = created[0];
    fireIn(frozenMillis);
    ticker = Threads.every(frozenMillis / 20, "kill-timer", () -> fireIn(frozenMillis));
  }

  private void fireIn(long millis) {
    long[] once = {0, 0, millis / 1000, millis % 1000 * 1_000_000};
    Posix.check(Posix.C.syscall(SyscallNumbers.timerSettime(), id, 0, once, 0), "a timer");
  }

  @Override
  public void close() {
    ticker.close();
    Posix.C.syscall(SyscallNumbers.timerDelete(), id, 0, 0);
  }
}
