package dev.larder.server;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.wire.Codec;
import dev.larder.protocol.wire.Message;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Checks that a request is allowed, and hands it to the part that does it. */
final class Dispatcher {
  private static final Logger LOG = LoggerFactory.getLogger(Dispatcher.class);
  private static final Reply.Done DONE = new Reply.Done();
  private static final int LISTED_CONFLICT_BYTES = Limits.FRAME_BYTES / 2;

  private final Store store;
  private final Browser browser;
  private final Namespace namespace;
  final Holds holds;
  final Publisher publisher;
  final FileLocks locks;

  Dispatcher(Store store) {
    this.store = store;
    browser = new Browser(store);
    namespace = new Namespace(store);
    holds = new Holds(store);
    publisher = new Publisher(store, holds);
    locks = new FileLocks(store);
  }

  /** Never throws: an error becomes a failure reply. */
  Reply answer(Session session, Peer peer, Message request) {
    String kind = request.getClass().getSimpleName();
    try {
      Reply reply = route(session, peer, request);
      LOG.debug("{} {}", session, kind);
      return reply;
    } catch (FsException e) {
      LOG.debug("{} {}: {}", session, kind, e.getMessage());
      return new Reply.Failure(e.errno(), e.getMessage());
    } catch (RuntimeException e) {
      LOG.error("{} {} failed", session, kind, e);
      return new Reply.Failure(Errno.EIO, "the server failed; see its log");
    }
  }

  private Reply route(Session session, Peer peer, Message message) {
    if (message instanceof Request.Mutation mutation) {
      requireWritable(session);
      store.journal.requireSlotFree(mutation.op());
      if (!(message instanceof Request.Make make && make.reclaim())) {
        store.roster.awaitReturns();
      }
      return mutate(session, message);
    } else if (message instanceof Request.GetAttr request) {
      return browser.getAttr(session, request);
    } else if (message instanceof Request.Lookup request) {
      return browser.lookup(session, request);
    } else if (message instanceof Request.ListDirectory request) {
      return browser.list(session, request);
    } else if (message instanceof Request.ReadLink request) {
      return browser.readLink(request);
    } else if (message instanceof Request.GetXattrs request) {
      return browser.getXattrs(request);
    } else if (message instanceof Request.GetSpace) {
      return store.export.measureSpace();
    } else if (message instanceof Request.Open request) {
      return holds.open(session, request);
    } else if (message instanceof Request.Prefetch request) {
      return holds.prefetch(session, request);
    } else if (message instanceof Request.Read request) {
      return holds.read(session, request);
    } else if (message instanceof Request.Lock request) {
      return locks.lock(session, peer, request);
    } else if (message instanceof Request.StageKnown request) {
      return stageKnown(session, request);
    } else if (message instanceof Request.ReadStage request) {
      return new Reply.Bytes(store.staging.read(session.id, request));
    } else if (message instanceof Request.ListConflicts) {
      return newestConflicts();
    } else if (message instanceof Request.ReadConflict request) {
      return new Reply.Bytes(store.conflicts.read(request.id(), request.offset()));
    }
    perform(session, message);
    return DONE;
  }

  private Reply mutate(Session session, Message message) {
    if (message instanceof Request.Publish request) {
      return publisher.publish(session, request);
    } else if (message instanceof Request.Make request) {
      return namespace.make(session, request);
    } else if (message instanceof Request.Link request) {
      return namespace.link(session, request);
    } else if (message instanceof Request.Remove request) {
      return namespace.remove(session, request);
    } else if (message instanceof Request.Rename request) {
      return namespace.rename(session, request);
    } else if (message instanceof Request.SetAttr request) {
      return namespace.setAttr(session, request);
    }
    return namespace.setXattr(session, (Request.SetXattr) message);
  }

  private void perform(Session session, Message message) {
    if (message instanceof Request.Stage request) {
      requireWritable(session);
      store.staging.write(session.id, request);
    } else if (message instanceof Request.DropStage request) {
      store.staging.drop(session.id, request.stage());
    } else if (message instanceof Request.Release request) {
      holds.release(session, request.hold());
    } else if (message instanceof Request.DropConflict request) {
      requireWritable(session);
      store.conflicts.drop(request.id());
    } else if (message instanceof Request.Ready) {
      session.mayReclaim = false;
      session.acknowledgeEarlierLinks();
      store.roster.release(session.id);
    } else if (message instanceof Request.Goodbye request) {
      store.sessions.end(session);
      store.roster.release(session.id);
      store.staging.dropAll(session.id);
      if (request.settled()) {
        store.journal.forgetSession(session.id);
      }
    } else {
      throw new FsException(Errno.EPROTO, "this is not a request");
    }
  }

  private Reply.Staged stageKnown(Session session, Request.StageKnown request) {
    requireWritable(session);
    Optional<byte[]> data = holds.readKnown(request);
    if (data.isPresent()) {
      List<Request.Extent> block = List.of(new Request.Extent(request.offset(), data.get()));
      store.staging.write(session.id, new Request.Stage(request.stage(), block, false, false));
    }
    return new Reply.Staged(data.isPresent());
  }

  private Reply.Conflicts newestConflicts() {
    List<Reply.Conflict> listed = new ArrayList<>();
    long bytes = 0;
    for (Reply.Conflict conflict : store.conflicts.list()) {
      bytes += Codec.encode(conflict, 0).limit();
      if (bytes < LISTED_CONFLICT_BYTES) {
        listed.add(conflict);
      }
    }
    return new Reply.Conflicts(listed);
  }

  private static void requireWritable(Session session) {
    if (session.grant.readOnly()) {
      throw new FsException(Errno.EROFS, "this key is read-only");
    }
  }
}
