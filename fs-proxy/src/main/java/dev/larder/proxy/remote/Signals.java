package dev.larder.proxy.remote;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Threads;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.ReentrantLock;

/** The signals that have reached the program whose call this thread is serving. */
public interface Signals {
  /** Bound by the threads that serve programs. */
  ThreadLocal<Signals> CURRENT = new ThreadLocal<>();

  /** Any signal, which ends a wait for a lock. */
  boolean any();

  /**
   * Whether that signal ends a wait for a silent server, as Ctrl-C does. A timer or SIGCHLD does
   * not: a local disk never gives EINTR, and FUSE cannot have the call restarted.
   */
  default boolean endsSlowCall() {
    return true;
  }

  /** Whether the server has not been heard for some seconds. */
  default boolean isServerSilent() {
    return false;
  }

  /** A signal that ends the program, and so every wait. */
  boolean fatal();

  /** Throws EINTR if the program should stop waiting. */
  static void check(boolean serverIsSilent) {
    Signals signals = CURRENT.get();
    if (signals != null
        && signals.any()
        && (serverIsSilent ? signals.endsSlowCall() : signals.fatal())) {
      throw new FsException(Errno.EINTR, "interrupted by a signal");
    }
  }

  /** Takes a lock whose holder may be waiting for the server. */
  static Held lock(ReentrantLock lock) {
    try {
      for (int waits = 0; !lock.tryLock(100, TimeUnit.MILLISECONDS); waits++) {
        Signals signals = CURRENT.get();
        // A short wait is for this machine's own work, also while the mount is offline.
        check(waits >= 30 && signals != null && signals.isServerSilent());
      }
    } catch (InterruptedException e) {
      throw Threads.interrupted();
    }
    return lock::unlock;
  }
}
