package dev.larder.server.ops;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.wire.Codec;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.session.Session;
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

  /** The newest in the mount's directory, as many as fit in one reply. */
  public Reply.Conflicts list(Session session) {
    List<Reply.Conflict> listed = new ArrayList<>();
    long bytes = 0;
    for (Reply.Conflict conflict : conflicts.list(session.root().path())) {
      bytes += Codec.encode(conflict, 0).limit();
      if (bytes < LISTED_BYTES) {
        listed.add(conflict);
      }
    }
    return new Reply.Conflicts(listed);
  }

  public Reply.Bytes read(Session session, Request.ReadConflict request) {
    if (!isVisible(session, request.id())) {
      throw new FsException(Errno.ENOENT, "there is no such conflict");
    }
    return new Reply.Bytes(conflicts.read(request.id(), request.offset()));
  }

  public Reply.Done drop(Session session, Request.DropConflict request) {
    if (isVisible(session, request.id())) {
      conflicts.drop(request.id());
    }
    return new Reply.Done();
  }

  private boolean isVisible(Session session, long conflict) {
    return session.root().isWhole() || conflicts.isWithin(conflict, session.root().path());
  }
}
