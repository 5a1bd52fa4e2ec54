package dev.larder.cli.conflicts;

import dev.larder.proxy.conflicts.OpenConflict;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.Locale;
import org.jspecify.annotations.Nullable;

/**
 * An open conflict. The components are the fields of {@code larder resolve --json}.
 *
 * @param inPlace the side that the path has now: "mine" or "theirs"
 */
public record ConflictReport(
    String mount,
    String id,
    String kind,
    String path,
    @Nullable String copy,
    String inPlace,
    boolean hasBase,
    @Nullable String machine,
    String time,
    String reason) {
  public static ConflictReport of(ConflictedMount mount, OpenConflict conflict) {
    return new ConflictReport(
        mount.root().toString(),
        conflict.id(),
        conflict.kind().name().toLowerCase(Locale.ROOT),
        conflict.path().toString(),
        conflict.copy().isRoot() ? null : conflict.copy().toString(),
        conflict.otherIsMine() ? "theirs" : "mine",
        conflict.hasBase(),
        conflict.machine().isEmpty() ? null : conflict.machine(),
        Instant.EPOCH.plusNanos(conflict.time()).truncatedTo(ChronoUnit.SECONDS).toString(),
        conflict.reason());
  }

  /** For people: which side is where. */
  public String describe() {
    if (copy != null) {
      return "mine is " + copy;
    }
    String other = inPlace.equals("mine") ? "theirs" : "mine";
    return kind.equals("kept") ? other + " is kept on the server: " + reason : reason;
  }
}
