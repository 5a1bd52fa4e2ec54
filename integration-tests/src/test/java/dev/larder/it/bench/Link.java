package dev.larder.it.bench;

import java.time.Duration;

/** The way from a mount to its server. */
enum Link {
  /** No relay, whose copying would take processor time from both ends. */
  LOOPBACK(0),
  /** A relay that only counts bytes. */
  COUNTED(0),
  NEAR(5),
  FAR(20),
  FARTHER(40),
  /** Also limited to {@link #SLOW_BITS_PER_SECOND}. */
  SLOW(100);

  static final long SLOW_BITS_PER_SECOND = 20_000_000;

  final Duration roundTrip;

  Link(int millis) {
    roundTrip = Duration.ofMillis(millis);
  }
}
