package dev.larder.proxy;

import dev.larder.protocol.RemotePath;
import java.time.Duration;
import java.util.List;

/**
 * What a mount's journal holds. A mount without {@code --write-back} also sends the journal that an
 * earlier one has left.
 *
 * @param requested whether the mount was started with {@code --write-back}
 * @param obstacle why changes wait for the server although it was; empty if they do not
 * @param changes pending changes, the refused ones included
 * @param files the files that those concern
 * @param oldest the age of the oldest
 * @param refused changes that the server has refused; not those that only wait for them
 * @param conflicts those of this mount's changes that no one has dealt with
 */
public record WriteBackStatus(
    boolean requested,
    String obstacle,
    long changes,
    long bytes,
    long files,
    Duration oldest,
    List<Remark> refused,
    List<Remark> conflicts) {

  /** For a refusal the reason; for a conflict the path of the copy, if any. It is printable. */
  public record Remark(RemotePath path, String text) {}
}
