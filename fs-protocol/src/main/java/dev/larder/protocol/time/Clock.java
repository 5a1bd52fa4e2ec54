package dev.larder.protocol.time;

import dev.larder.protocol.sys.Posix;

/** Measures leases and timeouts. It is passed in, so that a test can let time pass at once. */
public interface Clock {
  Clock SYSTEM = Posix::uptimeMillis;

  /** Milliseconds since some moment. It never goes back, and it counts time spent suspended. */
  long millis();
}
