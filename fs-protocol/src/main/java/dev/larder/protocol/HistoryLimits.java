package dev.larder.protocol;

import java.time.Duration;

/**
 * How much a server keeps of what mounts delete or overwrite.
 *
 * @param bytes 0 for the default: 1 GiB or a twentieth of the user's room, whichever is less
 */
public record HistoryLimits(boolean isOn, Duration age, long bytes) {
  /** The system property {@code larder.history=off} turns it off, as for a benchmark. */
  public static final HistoryLimits DEFAULT =
      new HistoryLimits(!"off".equals(System.getProperty("larder.history")), Duration.ofDays(7), 0);
}
