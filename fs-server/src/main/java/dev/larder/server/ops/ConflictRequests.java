package dev.larder.server.ops;

import dev.larder.protocol.Limits;
import dev.larder.protocol.wire.Codec;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.store.Conflicts;
import java.util.ArrayList;
import java.util.List;

/** Lists, reads and drops the kept conflicts, for {@code larder recover}. */
public final class ConflictRequests {
  private static final int LISTED_BYTES = Limits.FRAME_BYTES / 2;

  private final Conflicts conflicts;

  public ConflictRequests(Conflicts conflicts) {
    this.conflicts = conflicts;
  }

  /** The newest, as many as fit in one reply. */
  public Reply.Conflicts list() {
    List<Reply.Conflict> listed = new ArrayList<>();
    long bytes = 0;
    for (Reply.Conflict conflict : conflicts.list()) {
      bytes += Codec.encode(conflict, 0).limit();
      if (bytes < LISTED_BYTES) {
        listed.add(conflict);
      }
    }
    return new Reply.Conflicts(listed);
  }

  public Reply.Bytes read(Request.ReadConflict request) {
    return new Reply.Bytes(conflicts.read(request.id(), request.offset()));
  }

  public Reply.Done drop(Request.DropConflict request) {
    conflicts.drop(request.id());
    return new Reply.Done();
  }
}
