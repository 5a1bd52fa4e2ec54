package dev.larder.cli.command;

import static dev.larder.cli.output.Terminal.count;
import static java.util.Objects.requireNonNullElse;

import dev.larder.cli.caches.OtherCaches;
import dev.larder.cli.control.PinsReport;
import dev.larder.cli.control.StatusReport;
import dev.larder.cli.control.WriteBackReport;
import dev.larder.cli.input.Rates;
import dev.larder.cli.input.Sizes;
import dev.larder.cli.output.Terminal;
import dev.larder.proxy.remote.BandwidthLimit;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;

/** A mount's status for people. */
final class StatusText {
  private static final int MOST_LISTED = 5;

  private StatusText() {}

  static List<String> lines(StatusReport status) {
    StatusReport.Cache cache = status.cache();
    List<String> lines = new ArrayList<>();
    lines.add(status.mountPoint() + (status.readOnly() ? " (read-only)" : ""));
    lines.add(
        status.connected()
            ? row("Server", "%s, connected, round trip %.1f ms", status.server(), status.rttMs())
            : row("Server", "%s, NOT CONNECTED", status.server()));
    if (status.problem() != null) {
      lines.add(row("", "%s", status.problem().message()));
    }
    if (status.noLeases() != null) {
      lines.add(row("Leases", "NONE: %s", status.noLeases().describe()));
    }
    lines.add(row("Your work", "%s", work(status)));
    status.otherCaches().forEach(other -> lines.add(row("", "%s", OtherCaches.describe(other))));
    lines.addAll(writeBack(status.writeBack()));
    int own = status.writeBack().conflicts().size();
    if (own > 0) {
      lines.add(row("Conflicts", "%s to deal with", count(own, "conflict")));
      list(
          "",
          status.writeBack().conflicts().stream().map(PendingChanges::describe).toList(),
          lines);
    }
    if (status.conflicts() > own) {
      lines.add(
          row(
              "Conflicts",
              "%s kept on the server",
              count(status.conflicts() - own, "replaced version")));
    }
    if (status.kept() + status.conflicts() + status.writeBack().refused().size() > 0) {
      lines.add(row("", "see: larder recover %s", Terminal.quoted(status.mountPoint())));
    }
    lines.add(
        row(
            "Cache",
            "%s of %s, %s, %s pinned",
            Sizes.format(cache.usedBytes()),
            Sizes.format(cache.limitBytes()),
            count(cache.files(), "file"),
            Sizes.format(cache.pinnedBytes())));
    lines.addAll(pins(status.pins()));
    lines.add(
        row(
            "Hits",
            "%.0f%% of %s, %s saved",
            100 * cache.hitRate(),
            count(cache.hits() + cache.misses(), "open"),
            Sizes.format(cache.bytesSaved())));
    lines.add(
        row(
            "Transfers",
            "%s, %s; %s received, %s sent",
            count(status.transfers().downloads(), "download"),
            count(status.transfers().uploads(), "upload"),
            Sizes.format(status.bytesReceived()),
            Sizes.format(status.bytesSent())));
    if (!status.bandwidthLimit().equals(BandwidthLimit.NONE)) {
      lines.add(row("Limit", "%s", Rates.format(status.bandwidthLimit())));
    }
    StatusReport.Versions versions = status.versions();
    if (versions != null) {
      lines.add(
          row(
              "Versions",
              "mount %s, server %s",
              versions.mount(),
              requireNonNullElse(versions.server(), "unknown")));
    }
    if (status.logFile() != null) {
      lines.add(row("Log", "%s", status.logFile()));
    }
    return lines;
  }

  private static List<String> pins(PinsReport pins) {
    if (pins.reason() == null) {
      return List.of();
    }
    String missing = count(pins.missingFiles(), "file") + ", " + Sizes.format(pins.missingBytes());
    return List.of(
        row("Pins", "NOT ALL KEPT%s", pins.missingFiles() == 0 ? "" : ": " + missing + " missing"),
        row("", "%s", pins.reason()));
  }

  private static List<String> writeBack(WriteBackReport journal) {
    List<String> lines = new ArrayList<>();
    if (journal.active()) {
      lines.add(row("Write-back", "on"));
    } else if (journal.enabled()) {
      lines.add(
          row(
              "Write-back",
              "NOT IN USE, so changes wait for the server: %s",
              String.valueOf(journal.reason())));
    } else if (journal.pendingChanges() > 0) {
      lines.add(row("Write-back", "off; the pending changes are an earlier mount's"));
    }
    list(
        "Refused",
        journal.refused().stream().map(it -> it.path() + ": " + it.reason()).toList(),
        lines);

    return lines;
  }

  private static void list(String label, List<String> items, List<String> lines) {
    items.stream().limit(MOST_LISTED).forEach(item -> lines.add(row(label, "%s", item)));
    if (items.size() > MOST_LISTED) {
      lines.add(row("", "and %d more; --json lists them", items.size() - MOST_LISTED));
    }
  }

  private static String age(long seconds) {
    if (seconds < 120) {
      return seconds + " s";
    }
    return seconds < 7200 ? seconds / 60 + " min" : seconds / 3600 + " h";
  }

  private static String work(StatusReport status) {
    List<String> pending = new ArrayList<>();
    WriteBackReport journal = status.writeBack();
    if (journal.pendingChanges() > 0) {
      pending.add(
          (status.connected()
                  ? PendingChanges.describe(journal) + " pending"
                  : "offline, "
                      + count(journal.pendingChanges(), "change")
                      + " waiting ("
                      + Sizes.format(journal.pendingBytes())
                      + ")")
              + ", the oldest for "
              + age(Math.round(journal.oldestSeconds())));
    }
    if (!journal.refused().isEmpty()) {
      pending.add(count(journal.refused().size(), "change") + " REFUSED by the server");
    }
    if (status.transfers().uploads() > 0) {
      pending.add(count(status.transfers().uploads(), "file") + " being published");
    }
    if (status.openUnsentFiles() > 0) {
      pending.add(count(status.openUnsentFiles(), "open file") + " with unsent changes");
    }
    if (status.kept() > 0) {
      pending.add(count(status.kept(), "file") + " NOT PUBLISHED, kept in the cache");
    }
    if (!status.otherCaches().isEmpty()) {
      pending.add("UNSENT work in " + count(status.otherCaches().size(), "other cache"));
    }
    return pending.isEmpty() ? "all on the server" : String.join("; ", pending);
  }

  @SuppressWarnings("AnnotateFormatMethod")
  private static String row(String label, String format, Object... values) {
    return String.format("  %-11s", label) + String.format(Locale.ROOT, format, values);
  }
}
