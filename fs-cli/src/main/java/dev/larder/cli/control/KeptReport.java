package dev.larder.cli.control;

import dev.larder.proxy.KeptItem;
import java.time.temporal.ChronoUnit;
import java.util.Locale;

/** A kept item. The components are the fields of {@code larder recover --json}. */
public record KeptReport(
    String id, String kind, String path, long size, String time, String reason, boolean whole) {

  static KeptReport of(KeptItem item) {
    return new KeptReport(
        item.id(),
        item.kind().name().toLowerCase(Locale.ROOT),
        item.path().toString(),
        item.size(),
        item.time().truncatedTo(ChronoUnit.SECONDS).toString(),
        item.reason(),
        item.whole());
  }
}
