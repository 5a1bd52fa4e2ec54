package dev.larder.proxy.files;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Version;
import dev.larder.protocol.wire.Request;
import java.util.Optional;

/**
 * The file beside unsent work that says what it is. It is all that recovery needs.
 *
 * @param absent the blocks that the work does not have, because they are as in {@code base}
 * @param spilled whether some of the absent blocks were written, and were only on the server
 * @param publish set while a publish is under way, so that a restart can finish it
 */
public record Note(
    Ref file,
    Version base,
    Ranges absent,
    boolean spilled,
    long time,
    String reason,
    Optional<Publish> publish) {

  /** {@code boot} says when the work's pages can be trusted: it is not synced. */
  public record Publish(
      Request.Op op,
      String boot,
      long directory,
      boolean exclusive,
      boolean underLock,
      Ranges written,
      Ranges zeroed,
      long appendedFrom,
      AttrChange attrs) {}
}
