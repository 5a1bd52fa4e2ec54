package dev.larder.proxy;

import dev.larder.protocol.RemotePath;
import java.time.Instant;
import java.util.Optional;

/**
 * Content or a change that did not get its place in the export, and waits for the user.
 *
 * @param copy where in the export this mount's version of a conflict is
 * @param machine the one whose change met another's; empty for all other items
 */
public record KeptItem(
    String id,
    Kind kind,
    RemotePath path,
    long size,
    Instant time,
    String reason,
    boolean whole,
    Optional<RemotePath> copy,
    Optional<String> machine) {
  /** Where the content is. */
  public enum Kind {
    /** On the server. */
    CONFLICT,
    /** In this mount's cache. */
    UNPUBLISHED,
    /** In the journal of a mount that is not running. */
    PENDING
  }

  public KeptItem(
      String id,
      Kind kind,
      RemotePath path,
      long size,
      Instant time,
      String reason,
      boolean whole) {
    this(id, kind, path, size, time, reason, whole, Optional.empty(), Optional.empty());
  }
}
