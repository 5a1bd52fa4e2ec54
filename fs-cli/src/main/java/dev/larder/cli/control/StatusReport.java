package dev.larder.cli.control;

import dev.larder.proxy.MountStatus;
import java.nio.file.Path;
import org.jspecify.annotations.Nullable;

/** A mount's status. The components are the fields of {@code larder status --json}. */
public record StatusReport(
    String mountPoint,
    String server,
    boolean connected,
    double rttMs,
    long requests,
    long bytesSent,
    long bytesReceived,
    Cache cache,
    Transfers transfers,
    int unsentFiles,
    int kept,
    int conflicts,
    long pid,
    @Nullable String logFile) {

  /** The hit rate runs from 0 to 1. */
  public record Cache(
      String directory,
      long usedBytes,
      long limitBytes,
      long pinnedBytes,
      int files,
      long hits,
      long misses,
      double hitRate,
      long bytesSaved) {}

  /** Files under way. */
  public record Transfers(int downloads, int uploads) {}

  public static StatusReport of(MountStatus now, Path cacheDirectory, @Nullable Path logFile) {
    long opens = now.hits() + now.misses();
    return new StatusReport(
        now.mountPoint().toString(),
        now.server().toString(),
        now.connected(),
        Math.round(now.roundTrip().toNanos() / 1e3) / 1e3,
        now.requests(),
        now.bytesSent(),
        now.bytesReceived(),
        new Cache(
            cacheDirectory.toString(),
            now.cacheUsedBytes(),
            now.cacheLimitBytes(),
            now.pinnedBytes(),
            now.cachedFiles(),
            now.hits(),
            now.misses(),
            opens == 0 ? 0 : (double) now.hits() / (double) opens,
            now.bytesSaved()),
        new Transfers(now.downloads(), now.uploads()),
        now.unsentFiles(),
        now.kept(),
        now.conflicts(),
        ProcessHandle.current().pid(),
        logFile == null ? null : logFile.toString());
  }
}
