package dev.larder.protocol.wire;

import dev.larder.protocol.RemotePath;
import java.util.Optional;

/** The requests of {@link Capability#HISTORY}. Times are nanoseconds by the server's clock. */
public final class HistoryRequest {
  /** Lists what has happened at or below a path before this time, newest first. */
  public record ListVersions(RemotePath path, long before)
      implements Request<HistoryReply.VersionList> {}

  /** Reads one chunk of a version, or a symlink's target. */
  public record ReadVersion(long time, long offset) implements Request<HistoryReply.VersionPart> {}

  /**
   * Puts a path back as it was.
   *
   * @param token is new for each restore, so that one which is sent again is answered again
   * @param time since 1970, or before now if {@code isAgo}
   * @param to a new path for a copy, which leaves {@code path} as it is
   * @param force whether to replace what was changed directly, or what history cannot keep
   */
  public record Restore(
      long token,
      RemotePath path,
      long time,
      boolean isAgo,
      Optional<RemotePath> to,
      boolean dryRun,
      boolean force)
      implements Request<HistoryReply.Restored> {}

  /** Deletes all history at or below a path. */
  public record Purge(RemotePath path) implements Request<HistoryReply.Purged> {}

  /** What a {@link SetHistory} does in the mount's directory. */
  public enum Turn {
    NEITHER,
    ON,
    OFF
  }

  /** Changes the limits of a server behind ssh, for good. One that is 0 stays. */
  public record SetHistory(Turn turn, long age, long bytes) implements Request<Reply.Done> {}

  private HistoryRequest() {}
}
