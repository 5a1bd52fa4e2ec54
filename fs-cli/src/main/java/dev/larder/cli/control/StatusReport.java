package dev.larder.cli.control;

import dev.larder.protocol.Build;
import dev.larder.proxy.Mount;
import dev.larder.proxy.MountStatus;
import dev.larder.proxy.WriteBackStatus;
import dev.larder.proxy.remote.BandwidthLimit;
import java.nio.file.Path;
import java.util.List;
import java.util.Objects;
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
    @Nullable String logFile,
    WriteBackReport writeBack,
    @Nullable Problem problem,
    List<OtherCache> otherCaches,
    boolean readOnly,
    PinsReport pins,
    @Nullable Versions versions,
    @Nullable NoLeasesReport noLeases,
    BandwidthLimit bandwidthLimit) {
  private static final int MOST_READINGS = 5;

  public StatusReport {
    // The report of an older mount lacks these fields.
    writeBack = Objects.requireNonNullElse(writeBack, WriteBackReport.OFF);
    otherCaches = Objects.requireNonNullElse(otherCaches, List.of());
    pins = Objects.requireNonNullElse(pins, PinsReport.KEPT);
    bandwidthLimit = Objects.requireNonNullElse(bandwidthLimit, BandwidthLimit.NONE);
  }

  /** The released form, for a mount whose pins are kept. */
  public StatusReport(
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
      @Nullable String logFile,
      WriteBackReport writeBack,
      @Nullable Problem problem,
      List<OtherCache> otherCaches,
      boolean readOnly) {
    this(
        mountPoint,
        server,
        connected,
        rttMs,
        requests,
        bytesSent,
        bytesReceived,
        cache,
        transfers,
        unsentFiles,
        kept,
        conflicts,
        pid,
        logFile,
        writeBack,
        problem,
        otherCaches,
        readOnly,
        PinsReport.KEPT,
        null,
        null,
        BandwidthLimit.NONE);
  }

  /** The released form, for a mount that has no journal. */
  public StatusReport(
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
    this(
        mountPoint,
        server,
        connected,
        rttMs,
        requests,
        bytesSent,
        bytesReceived,
        cache,
        transfers,
        unsentFiles,
        kept,
        conflicts,
        pid,
        logFile,
        WriteBackReport.OFF,
        null,
        List.of(),
        false);
  }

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

  /** The builds that run. The server's is null until one has answered. */
  public record Versions(String mount, @Nullable String server) {}

  /** Files under way. */
  public record Transfers(int downloads, int uploads) {}

  /** Adds what the mount's figures do not tell. */
  public StatusReport with(@Nullable Problem why, List<OtherCache> others, boolean isReadOnly) {
    return new StatusReport(
        mountPoint,
        server,
        connected,
        rttMs,
        requests,
        bytesSent,
        bytesReceived,
        cache,
        transfers,
        unsentFiles,
        kept,
        conflicts,
        pid,
        logFile,
        writeBack,
        connected ? null : why,
        others,
        isReadOnly,
        pins,
        versions,
        noLeases,
        bandwidthLimit);
  }

  /** The unsent files that are not in the journal, because they are still open. */
  public long openUnsentFiles() {
    return Math.max(0, unsentFiles - writeBack.pendingFiles());
  }

  public static StatusReport read(Mount mount, Path cacheDirectory, @Nullable Path logFile) {
    // Both count the journal's files. If they disagreed, the difference would pass for open files.
    for (int readings = 1; ; readings++) {
      long files = mount.writeBack().files();
      MountStatus now = mount.status();
      WriteBackStatus journal = mount.writeBack();
      if (journal.files() == files || readings == MOST_READINGS) {
        return of(
            now,
            WriteBackReport.of(journal),
            PinsReport.of(mount.pinShortfall()),
            mount.serverVersion().orElse(null),
            NoLeasesReport.of(mount).orElse(null),
            mount.bandwidthLimit(),
            cacheDirectory,
            logFile);
      }
    }
  }

  /** The released form of {@link #read}, for a mount that has no journal. */
  public static StatusReport of(MountStatus now, Path cacheDirectory, @Nullable Path logFile) {
    return of(
        now,
        WriteBackReport.OFF,
        PinsReport.KEPT,
        null,
        null,
        BandwidthLimit.NONE,
        cacheDirectory,
        logFile);
  }

  private static StatusReport of(
      MountStatus now,
      WriteBackReport writeBack,
      PinsReport pins,
      @Nullable String serverVersion,
      @Nullable NoLeasesReport noLeases,
      BandwidthLimit bandwidthLimit,
      Path cacheDirectory,
      @Nullable Path logFile) {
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
        logFile == null ? null : logFile.toString(),
        writeBack,
        null,
        List.of(),
        false,
        pins,
        new Versions(Build.NAME, serverVersion),
        noLeases,
        bandwidthLimit);
  }
}
