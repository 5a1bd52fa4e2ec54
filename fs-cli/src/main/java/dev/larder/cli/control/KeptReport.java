package dev.larder.cli.control;

import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.protocol.RemotePath;
import dev.larder.proxy.KeptItem;
import java.time.temporal.ChronoUnit;
import java.util.Locale;
import org.jspecify.annotations.Nullable;

/** A kept item. The components are the fields of {@code larder recover --json}. */
public record KeptReport(
    String id,
    String kind,
    String path,
    long size,
    String time,
    String reason,
    boolean whole,
    @Nullable String copy,
    @Nullable String machine) {
  /** The released form, for an item that is no conflict of a journal. */
  public KeptReport(
      String id, String kind, String path, long size, String time, String reason, boolean whole) {
    this(id, kind, path, size, time, reason, whole, null, null);
  }

  public static KeptReport of(KeptItem item) {
    return new KeptReport(
        item.id(),
        item.kind().name().toLowerCase(Locale.ROOT),
        item.path().toString(),
        item.size(),
        item.time().truncatedTo(ChronoUnit.SECONDS).toString(),
        item.reason(),
        item.whole(),
        item.copy().map(RemotePath::toString).orElse(null),
        item.machine().orElse(null));
  }

  /** Whether the next mount sends it by itself. */
  public boolean isPending() {
    return kind.equals("pending");
  }

  /** False for a refused mkdir, rename or the like, and for a conflict that is in the export. */
  public boolean hasContent() {
    return machine == null && (whole || size > 0);
  }

  public static Failure unknown(String id) {
    return new Failure(
        ExitCode.USAGE,
        "nothing is kept with the id '" + id + "'; 'larder recover DIR' lists the ids");
  }
}
