package dev.larder.server.archive;

import dev.larder.protocol.HistoryLimits;
import java.util.List;
import java.util.stream.Stream;

/**
 * The limits in force, as they are stored.
 *
 * @param bytes 0 for the default
 * @param off the directories in which nothing is kept
 */
record Settings(long ageNanos, long bytes, List<String> off) {
  private static final long USUAL_BYTES = 1L << 30;

  static Settings of(HistoryLimits limits) {
    return new Settings(
        limits.age().toNanos(), limits.bytes(), limits.isOn() ? List.of() : List.of(""));
  }

  boolean isOn(String path) {
    return off.isEmpty() || off.stream().noneMatch(top -> EventPaths.isWithin(path, top));
  }

  /** {@code room} is what the user would have without any history. */
  long limit(long room) {
    return bytes == 0 ? Math.min(USUAL_BYTES, room / 20) : Math.min(bytes, room / 2);
  }

  /** Turning it on also ends what was turned off around or inside the directory. */
  Settings turned(String directory, boolean on) {
    Stream<String> others =
        off.stream()
            .filter(top -> !EventPaths.isWithin(top, directory))
            .filter(top -> !on || !EventPaths.isWithin(directory, top));
    return new Settings(
        ageNanos, bytes, Stream.concat(others, on ? Stream.of() : Stream.of(directory)).toList());
  }
}
