package dev.larder.proxy.journal;

import dev.larder.protocol.RemotePath;

/**
 * A change of this mount that met someone else's.
 *
 * @param copy where this mount's version is; the root if the change only gave way
 * @param directory the id of the copy's directory, or 0 if that is not known
 * @param time when the change was made
 */
public record Conflict(
    long id,
    RemotePath path,
    RemotePath copy,
    long directory,
    long size,
    String host,
    long time,
    String reason) {
  public boolean hasCopy() {
    return !copy.isRoot();
  }
}
