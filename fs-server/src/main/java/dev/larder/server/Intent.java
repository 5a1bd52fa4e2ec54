package dev.larder.server;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.wire.Request;
import java.util.Optional;

/**
 * A change that is under way: the head of a record in the state's {@code journal/}.
 *
 * @param file the path that changes, and the file that the change concerns, if that is known
 * @param undo for a change of content, what the file was before
 */
public record Intent(Request.Op op, Kind kind, Ref file, Optional<Undo> undo) {
  /** How to tell afterwards whether the change was made. */
  public enum Kind {
    /** The path leads to the file. */
    APPEARS,
    /** The path no longer leads to the file. */
    VANISHES,
    /** There is a receipt. */
    OVERWRITES
  }

  /**
   * What a file was. Its old bytes follow the head, sparse, each at its own offset from there.
   *
   * @param saved which bytes those are
   */
  public record Undo(Attr before, Ranges saved, long started) {}
}
