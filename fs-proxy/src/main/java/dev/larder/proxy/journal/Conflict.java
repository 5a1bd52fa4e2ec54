package dev.larder.proxy.journal;

import dev.larder.protocol.RemotePath;
import dev.larder.protocol.journal.Change;
import java.util.Optional;

/**
 * A change of this mount that met someone else's.
 *
 * @param copy where this mount's version is; the root if the change only gave way
 * @param directory the id of the copy's directory, or 0 if that is not known
 * @param time when the change was made
 * @param move the rename or link that gave way, where that is known
 */
public record Conflict(
    long id,
    RemotePath path,
    RemotePath copy,
    long directory,
    long size,
    String host,
    long time,
    String reason,
    Optional<Change> move) {
  /** How the reason of a deletion that gave way begins. It is part of the stored format. */
  static final String NOT_DELETED = "not deleted";

  /** How that reason ends once the deletion would take this mount's later work. Also stored. */
  static final String USED_SINCE = "; this mount has used the name since";

  /** Whether it is a deletion that gave way, and that this mount may still want. */
  public boolean isDeletion() {
    return reason.startsWith(NOT_DELETED) && !reason.endsWith(USED_SINCE);
  }

  Conflict withReason(String other) {
    return new Conflict(id, path, copy, directory, size, host, time, other, move);
  }

  public boolean hasCopy() {
    return !copy.isRoot();
  }
}
