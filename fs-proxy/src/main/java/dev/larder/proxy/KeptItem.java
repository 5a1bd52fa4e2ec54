package dev.larder.proxy;

import dev.larder.protocol.RemotePath;
import java.time.Instant;

/** Content that is not in the export, and waits for the user to restore or discard it. */
public record KeptItem(
    String id, Kind kind, RemotePath path, long size, Instant time, String reason, boolean whole) {
  /** Where the content is. */
  public enum Kind {
    /** On the server. */
    CONFLICT,
    /** In this mount's cache. */
    UNPUBLISHED
  }
}
