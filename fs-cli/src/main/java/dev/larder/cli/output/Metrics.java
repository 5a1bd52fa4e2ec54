package dev.larder.cli.output;

import dev.larder.protocol.Endpoint;
import dev.larder.proxy.MountStatus;
import dev.larder.proxy.WriteBackStatus;
import dev.larder.server.ServerStats;
import io.prometheus.metrics.exporter.httpserver.HTTPServer;
import io.prometheus.metrics.model.registry.PrometheusRegistry;
import io.prometheus.metrics.model.snapshots.CounterSnapshot;
import io.prometheus.metrics.model.snapshots.CounterSnapshot.CounterDataPointSnapshot;
import io.prometheus.metrics.model.snapshots.GaugeSnapshot;
import io.prometheus.metrics.model.snapshots.GaugeSnapshot.GaugeDataPointSnapshot;
import io.prometheus.metrics.model.snapshots.MetricSnapshot;
import io.prometheus.metrics.model.snapshots.MetricSnapshots;
import java.io.IOException;
import java.util.function.LongSupplier;
import java.util.function.Supplier;
import org.slf4j.LoggerFactory;

/** Serves figures to Prometheus. They have no labels, so no path or name leaves through here. */
public final class Metrics {
  private final PrometheusRegistry registry = new PrometheusRegistry();

  private Metrics() {}

  /** Takes the port at once, so that a clash shows before anything is mounted or served. */
  public static Metrics listen(Endpoint address) {
    Metrics metrics = new Metrics();
    try {
      int port =
          HTTPServer.builder()
              .hostname(address.host())
              .port(address.port())
              .registry(metrics.registry)
              .buildAndStart()
              .getPort();
      LoggerFactory.getLogger(Metrics.class)
          .info("Metrics on http://{}/metrics", new Endpoint(address.host(), port));
      return metrics;
    } catch (IOException e) {
      throw new Failure(
          ExitCode.USAGE,
          "cannot serve metrics on "
              + address
              + " ("
              + Failure.reason(e)
              + "); give --metrics another address");
    }
  }

  public void showMount(Supplier<MountStatus> status) {
    registry.register(() -> ofMount(status.get()));
  }

  public void showWriteBack(Supplier<WriteBackStatus> status) {
    registry.register(() -> ofWriteBack(status.get()));
  }

  public void showServer(Supplier<ServerStats> stats) {
    registry.register(() -> ofServer(stats.get()));
  }

  /** {@code epoch} is 0 for a standby. */
  public void showFailover(LongSupplier epoch) {
    registry.register(() -> ofFailover(epoch.getAsLong()));
  }

  private static MetricSnapshots ofFailover(long epoch) {
    return MetricSnapshots.of(
        gauge("server_active", "1 on the active server, 0 on a standby", epoch > 0 ? 1 : 0),
        gauge("server_epoch", "On the active server, how many have been active", (double) epoch));
  }

  private static MetricSnapshots ofMount(MountStatus now) {
    double roundTrip = now.roundTrip().toNanos() / 1e9;
    return MetricSnapshots.of(
        gauge("mount_connected", "1 while the server is reachable", now.connected() ? 1 : 0),
        gauge("mount_round_trip_seconds", "Round-trip time to the server", roundTrip),
        counter("mount_requests", "Requests sent, without heartbeats", now.requests()),
        counter("mount_sent_bytes", "Bytes sent to the server", now.bytesSent()),
        counter("mount_received_bytes", "Bytes received from the server", now.bytesReceived()),
        gauge("mount_downloads", "Files being fetched", now.downloads()),
        gauge("mount_uploads", "Files being published", now.uploads()),
        gauge(
            "mount_unsent_files", "Files with unsent changes, open or pending", now.unsentFiles()),
        gauge("mount_kept_files", "Unpublished work kept in the cache", now.kept()),
        gauge("mount_conflicts", "Conflicts that have not been dealt with", now.conflicts()),
        gauge("cache_used_bytes", "Disk space that the cache takes", (double) now.cacheUsedBytes()),
        gauge("cache_limit_bytes", "The value of --cache-size", (double) now.cacheLimitBytes()),
        gauge("cache_pinned_bytes", "Size of the pinned files", (double) now.pinnedBytes()),
        gauge("cache_files", "Files in the cache", now.cachedFiles()),
        counter("cache_hits", "Opens that found the whole file cached", now.hits()),
        counter("cache_misses", "Opens that did not", now.misses()),
        counter("cache_saved_bytes", "Sizes of the files that were hits", now.bytesSaved()));
  }

  private static MetricSnapshots ofWriteBack(WriteBackStatus now) {
    boolean active = now.requested() && now.obstacle().isEmpty();
    double oldest = (double) now.oldest().toMillis() / 1e3;
    return MetricSnapshots.of(
        gauge("mount_write_back_active", "1 while changes complete on the mount", active ? 1 : 0),
        gauge("mount_pending_changes", "Changes that the server lacks", (double) now.changes()),
        gauge("mount_pending_bytes", "Size of the pending changes", (double) now.bytes()),
        gauge("mount_oldest_pending_seconds", "Age of the oldest pending change", oldest),
        gauge("mount_refused_changes", "Changes that the server refuses", now.refused().size()));
  }

  private static MetricSnapshots ofServer(ServerStats now) {
    return MetricSnapshots.of(
        gauge("server_sessions", "Mounts that the server knows", now.sessions()),
        gauge("server_connections", "Open connections", now.connections()),
        counter("server_requests", "Requests received", now.requests()),
        counter("server_sent_bytes", "Bytes sent to mounts", now.bytesSent()),
        counter("server_received_bytes", "Bytes received from mounts", now.bytesReceived()),
        counter("server_publishes", "File versions published", now.publishes()),
        counter("server_refusals", "Connections and requests refused", now.refusals()),
        gauge("server_leases", "Leases held by mounts", (double) now.leases()),
        gauge("server_locks", "Locks held by mounts", (double) now.locks()),
        gauge(
            "server_staged_bytes", "Uploaded bytes not published yet", (double) now.stagedBytes()),
        gauge("server_conflicts", "Replaced versions that are kept", now.conflicts()));
  }

  private static MetricSnapshot gauge(String name, String help, double value) {
    return GaugeSnapshot.builder()
        .name("larder_" + name)
        .help(help)
        .dataPoint(GaugeDataPointSnapshot.builder().value(value).build())
        .build();
  }

  private static MetricSnapshot counter(String name, String help, long value) {
    return CounterSnapshot.builder()
        .name("larder_" + name)
        .help(help)
        .dataPoint(CounterDataPointSnapshot.builder().value((double) value).build())
        .build();
  }
}
