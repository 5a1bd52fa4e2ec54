package dev.larder.proxy.conflicts;

import dev.larder.protocol.RemotePath;
import dev.larder.protocol.journal.Change;
import java.util.List;
import java.util.Optional;

/**
 * A conflict that waits for the user. One side is what {@code path} has now.
 *
 * @param id as {@code larder recover} has it
 * @param copy the other side of a {@link Kind#COPY}; else the root
 * @param otherIsMine false if this mount's version is the one that has the name
 * @param companions the ids under which the server keeps a database's other files
 * @param mode of a version that the server keeps; 0 if that is not known
 * @param machine where the change was made that met another; empty if that is not known
 */
public record OpenConflict(
    String id,
    Kind kind,
    RemotePath path,
    RemotePath copy,
    boolean otherIsMine,
    Optional<Change> move,
    List<Companion> companions,
    int mode,
    boolean hasBase,
    String machine,
    long time,
    String reason) {
  /** What the other side is. */
  public enum Kind {
    /** A conflict copy in the tree. */
    COPY,
    /** A version that the server keeps out of the tree. */
    KEPT,
    /** A deletion that gave way. */
    DELETION,
    /** A rename or link that gave way. */
    MOVE,
    /** Nothing that Larder can put in place. The reason says what happened. */
    NOTE
  }

  /** One of a database's journals. */
  public record Companion(RemotePath path, String id) {}

  /** Many, as one record. */
  public record Listed(List<OpenConflict> conflicts) {}

  public boolean hasContent() {
    return kind == Kind.COPY || kind == Kind.KEPT;
  }
}
