package dev.larder.protocol.wire;

import dev.larder.protocol.RemotePath;
import java.util.List;
import java.util.Optional;

/** The answers to a {@link HistoryRequest}. */
public final class HistoryReply {
  /** What ended a version. */
  public enum Ending {
    OVERWRITTEN,
    DELETED,
    RENAMED,
    LOST_CONFLICT
  }

  /**
   * A file as it was until a change.
   *
   * @param time of that change, which also tells it from every other
   * @param renamedTo empty also if the key cannot see that place
   * @param isKept whether its content can be had
   */
  public record OldVersion(
      long time,
      Ending ending,
      String author,
      RemotePath path,
      Optional<RemotePath> renamedTo,
      int mode,
      long size,
      long mtime,
      boolean isKept) {}

  /**
   * One page of entries, and the bounds.
   *
   * @param isOn whether changes at that path are being kept
   */
  public record VersionList(
      List<OldVersion> entries, boolean hasMore, boolean isOn, long age, long limit, long used)
      implements Reply {}

  public record VersionPart(OldVersion entry, byte[] data) implements Reply {}

  /** What a restore does with one path. The last three leave it otherwise than it was. */
  public enum Effect {
    CREATED,
    REPLACED,
    MOVED_BACK,
    REMOVED,
    ATTRIBUTES,
    NOT_KEPT,
    CHANGED_DIRECTLY,
    FAILED
  }

  /** Only a problem has a reason. */
  public record PathEffect(Effect effect, RemotePath path, String reason) {}

  /**
   * The lists are cut to fit a frame, and the counts are not.
   *
   * @param time the moment that was restored
   * @param began restoring this moment undoes it
   */
  public record Restored(
      long time,
      long began,
      List<PathEffect> changes,
      int changeCount,
      List<PathEffect> problems,
      int problemCount)
      implements Reply {}

  public record Purged(int versions) implements Reply {}

  private HistoryReply() {}
}
