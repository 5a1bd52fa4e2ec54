package dev.larder.cli.command;

import static dev.larder.cli.output.Terminal.count;

import dev.larder.cli.control.StatusReport;
import dev.larder.cli.input.Sizes;
import dev.larder.cli.output.Terminal;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;

/** A mount's status for people. */
final class StatusText {
  private StatusText() {}

  static List<String> lines(StatusReport status) {
    StatusReport.Cache cache = status.cache();
    List<String> lines = new ArrayList<>();
    lines.add(status.mountPoint());
    lines.add(
        status.connected()
            ? row("Server", "%s, connected, round trip %.1f ms", status.server(), status.rttMs())
            : row("Server", "%s, NOT CONNECTED", status.server()));
    lines.add(row("Your work", "%s", work(status)));
    if (status.conflicts() > 0) {
      lines.add(
          row("Conflicts", "%s kept on the server", count(status.conflicts(), "replaced version")));
    }
    if (status.kept() + status.conflicts() > 0) {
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
    if (status.logFile() != null) {
      lines.add(row("Log", "%s", status.logFile()));
    }
    return lines;
  }

  private static String work(StatusReport status) {
    List<String> pending = new ArrayList<>();
    if (status.transfers().uploads() > 0) {
      pending.add(count(status.transfers().uploads(), "file") + " being published");
    }
    if (status.unsentFiles() > 0) {
      pending.add(count(status.unsentFiles(), "open file") + " with unsent changes");
    }
    if (status.kept() > 0) {
      pending.add(count(status.kept(), "file") + " NOT PUBLISHED, kept in the cache");
    }
    return pending.isEmpty() ? "all on the server" : String.join("; ", pending);
  }

  @SuppressWarnings("AnnotateFormatMethod")
  private static String row(String label, String format, Object... values) {
    return String.format("  %-11s", label) + String.format(Locale.ROOT, format, values);
  }
}
