package dev.larder.cli.control;

import dev.larder.protocol.RemotePath;
import dev.larder.proxy.PendingChange;
import java.time.temporal.ChronoUnit;
import org.jspecify.annotations.Nullable;

/** A pending change. The components are the fields of {@code larder pending --json}. */
public record PendingReport(
    String action,
    String path,
    @Nullable String from,
    @Nullable Long size,
    String time,
    String state) {
  public static PendingReport of(PendingChange change) {
    return new PendingReport(
        change.action(),
        change.path().toString(),
        change.from().map(RemotePath::toString).orElse(null),
        change.size().isPresent() ? change.size().getAsLong() : null,
        change.time().truncatedTo(ChronoUnit.SECONDS).toString(),
        change.state());
  }
}
