package dev.larder.cli.control;

import dev.larder.protocol.Text;
import dev.larder.proxy.WriteBackStatus;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * A mount's journal. The components are the fields of {@code write_back} in {@code larder status
 * --json}. A mount that is not {@code enabled} may still be sending an earlier one's changes.
 *
 * @param reason why it is enabled and yet not active
 */
public record WriteBackReport(
    boolean enabled,
    boolean active,
    @Nullable String reason,
    long pendingChanges,
    long pendingBytes,
    long pendingFiles,
    double oldestSeconds,
    List<Refusal> refused,
    List<Conflict> conflicts) {

  static final WriteBackReport OFF =
      new WriteBackReport(false, false, null, 0, 0, 0, 0, List.of(), List.of());

  /** A change that the server has refused. */
  public record Refusal(String path, String reason) {}

  /** A change that the server has put in {@code copy}, because another had changed the path. */
  public record Conflict(String path, String copy) {}

  public static WriteBackReport of(WriteBackStatus now) {
    boolean hindered = now.requested() && !now.obstacle().isEmpty();
    return new WriteBackReport(
        now.requested(),
        now.requested() && !hindered,
        hindered ? Text.printable(now.obstacle()) : null,
        now.changes(),
        now.bytes(),
        now.files(),
        (double) now.oldest().toMillis() / 1e3,
        now.refused().stream().map(it -> new Refusal(it.path().toString(), it.text())).toList(),
        now.conflicts().stream().map(it -> new Conflict(it.path().toString(), it.text())).toList());
  }
}
