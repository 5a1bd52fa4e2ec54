package dev.larder.server.net;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.wire.ConflictMessages;
import dev.larder.protocol.wire.HistoryRequest;
import dev.larder.protocol.wire.Message;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.archive.Archive;
import dev.larder.server.batch.Batches;
import dev.larder.server.ops.ConflictRequests;
import dev.larder.server.ops.ContentReads;
import dev.larder.server.ops.DelegationRequests;
import dev.larder.server.ops.DirectoryCheck;
import dev.larder.server.ops.FileLocks;
import dev.larder.server.ops.HistoryRequests;
import dev.larder.server.ops.Lookups;
import dev.larder.server.ops.MountRoots;
import dev.larder.server.ops.Namespace;
import dev.larder.server.ops.Publisher;
import dev.larder.server.ops.SessionRequests;
import dev.larder.server.ops.SharedHome;
import dev.larder.server.ops.Subtrees;
import dev.larder.server.ops.Uploads;
import dev.larder.server.ops.WholeFiles;
import dev.larder.server.session.Peer;
import dev.larder.server.session.Session;
import dev.larder.server.session.SessionRegistry;
import dev.larder.server.session.Sessions;
import dev.larder.server.store.IntentLog;
import dev.larder.server.support.Reserve;
import java.util.HashMap;
import java.util.Map;
import java.util.function.BiFunction;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Says for each kind of request who may make it, and which class in {@code ops} serves it. */
public final class Dispatcher {
  private interface Handler<R> {
    Reply serve(Session session, Peer peer, R request);
  }

  private static final Logger LOG = LoggerFactory.getLogger(Dispatcher.class);

  private static final int TRIES_FOR_ROOM = 4;

  private final Sessions sessions;
  private final SessionRegistry registry;
  private final DirectoryCheck directories;
  private final IntentLog intents;
  private final MountRoots roots;
  private final SharedHome home;
  private final Archive archive;
  private final DelegationRequests delegations;

  /** Filled by the constructor, and only read after that. */
  private final Map<Class<?>, Handler<Message>> handlers = new HashMap<>();

  public Dispatcher(
      Sessions sessions,
      SessionRegistry registry,
      DirectoryCheck directories,
      IntentLog intents,
      MountRoots roots,
      SharedHome home,
      SessionRequests sessionRequests,
      Lookups lookups,
      ContentReads reads,
      Subtrees subtrees,
      WholeFiles wholeFiles,
      Namespace namespace,
      Uploads uploads,
      Publisher publisher,
      FileLocks locks,
      ConflictRequests conflicts,
      DelegationRequests delegations,
      Batches batches,
      Archive archive,
      HistoryRequests history) {
    this.archive = archive;
    this.delegations = delegations;
    this.sessions = sessions;
    this.registry = registry;
    this.directories = directories;
    this.intents = intents;
    this.roots = roots;
    this.home = home;

    anyKey(Request.Ready.class, (session, request) -> sessionRequests.ready(session));
    anyKey(Request.CatchUp.class, (session, request) -> sessionRequests.catchUp(session));
    anyKey(Request.Goodbye.class, sessionRequests::goodbye);

    read(Request.GetAttr.class, lookups::getAttr);
    read(Request.Lookup.class, lookups::lookup);
    read(Request.CheckPath.class, lookups::checkPath);
    read(Request.ListDirectory.class, lookups::list);
    read(Request.ReadLink.class, lookups::readLink);
    read(Request.GetXattrs.class, lookups::getXattrs);
    anyKey(Request.GetSpace.class, (session, request) -> lookups.space());

    read(Request.Open.class, reads::open);
    read(Request.Prefetch.class, reads::prefetch);
    read(Request.ListTree.class, subtrees::list);
    anyKey(Request.FetchFiles.class, wholeFiles::fetch);
    anyKey(Request.Read.class, reads::read);
    anyKey(Request.Fetched.class, reads::fetched);
    anyKey(Request.Follow.class, reads::follow);
    anyKey(Request.ListPieces.class, reads::listPieces);
    anyKey(Request.ReadParts.class, reads::readParts);
    anyKey(Request.Release.class, reads::release);

    mutation(Request.Make.class, namespace::make);
    mutation(Request.Link.class, namespace::link);
    mutation(Request.Remove.class, namespace::remove);
    mutation(Request.Rename.class, namespace::rename);
    mutation(Request.Replace.class, namespace::replace);
    mutation(Request.SetAttr.class, namespace::setAttr);
    mutation(Request.SetXattr.class, namespace::setXattr);

    addUploads(uploads, reads);
    mutation(Request.Publish.class, publisher::publish);
    mutation(Request.PublishFrom.class, publisher::publish);

    add(Request.Lock.class, locks::lock);
    add(Request.RegainLock.class, locks::regain);

    anyKey(Request.ListConflicts.class, (session, request) -> conflicts.list(session));
    anyKey(Request.ReadConflict.class, conflicts::read);
    writingKey(Request.DropConflict.class, conflicts::drop);
    anyKey(
        ConflictMessages.ListConflictSides.class,
        (session, request) -> conflicts.listSides(session));
    anyKey(ConflictMessages.ReadConflictBase.class, conflicts::readBase);
    writingKey(ConflictMessages.ClaimConflict.class, conflicts::claim);
    writingKey(ConflictMessages.SetAside.class, conflicts::setAside);
    writingKey(ConflictMessages.KeepLoser.class, conflicts::keepLoser);

    read(HistoryRequest.ListVersions.class, history::list);
    read(HistoryRequest.ReadVersion.class, history::read);
    read(
        HistoryRequest.Restore.class,
        (session, request) -> {
          registry.awaitReclaims();
          directories.require();
          return history.restore(session, request);
        });
    writingKey(HistoryRequest.Purge.class, history::purge);
    writingKey(HistoryRequest.SetHistory.class, history::set);
    writeBack(Request.Delegate.class, delegations::delegate);
    writeBack(Request.Undelegate.class, delegations::undelegate);
    writeBack(
        Request.Batch.class,
        (session, batch) -> {
          registry.awaitOldLeases(session.id());
          return batches.apply(session, batch);
        });
    writeBack(
        Request.BatchFrom.class,
        (session, batch) -> {
          registry.awaitOldLeases(session.id());
          return batches.apply(session, batch);
        });
    writeBack(Request.DropJournal.class, (session, request) -> batches.drop(request));
    writeBack(Request.BranchJournal.class, (session, request) -> batches.branch(request));
    writeBack(Request.Superseded.class, (session, request) -> batches.superseded(request));
  }

  private void addUploads(Uploads uploads, ContentReads reads) {
    writingKey(Request.Stage.class, uploads::stage);
    writingKey(Request.StageKnown.class, uploads::stageKnown);
    writingKey(Request.Offer.class, uploads::take);
    writingKey(
        Request.StageCopy.class, (session, request) -> uploads.copy(session, request, reads));
    anyKey(Request.ReadStage.class, uploads::read);
    anyKey(Request.DropStage.class, uploads::drop);
  }

  /** Never throws: an error becomes a failure reply. */
  Reply answer(Session session, Peer peer, Message request) {
    String kind = request.getClass().getSimpleName();
    Message plain = request instanceof Request.BatchFrom from ? from.batch() : request;
    try (Held progress = sessions.serving(session, plain);
        Held scope = delegations.scopeOf(plain);
        Held view = roots.enter(session.root());
        Held author = archive.actingAs(session)) {
      Handler<Message> handler = handlers.get(request.getClass());
      if (handler == null) {
        throw new FsException(Errno.EPROTO, "this is not a request");
      }
      RemotePath root = session.root().path();
      Reply reply =
          root.isRoot()
              ? handler.serve(session, peer, request)
              : PathMapper.intoMount(
                  handler.serve(session, peer, PathMapper.intoExport(request, root)), root);
      LOG.debug("{} {}", session, kind);
      return reply;
    } catch (FsException e) {
      LOG.debug("{} {}: {}", session, kind, e.getMessage());
      return new Reply.Failure(e.errno(), e.getMessage());
    } catch (RuntimeException | Error e) {
      LOG.error("{} {} failed", session, kind, e);
      return new Reply.Failure(Errno.EIO, "the server failed; see its log");
    }
  }

  /** A change of the export. After a restart it waits until the earlier mounts have reclaimed. */
  private <R extends Request.Mutation> void mutation(
      Class<R> kind, BiFunction<Session, R, Reply> serve) {
    writingKey(
        kind,
        (session, request) -> {
          intents.requireSlotFree(request.op());
          if (!(request instanceof Request.Make make && make.reclaim())) {
            registry.awaitReclaims();
          }
          directories.require();
          try (Held served = home.serve(session.id())) {
            return serve.apply(session, request);
          }
        });
  }

  /** A look at the export. After a restart it waits for the changes that are in journals. */
  private <R> void read(Class<R> kind, BiFunction<Session, R, Reply> serve) {
    anyKey(
        kind,
        (session, request) -> {
          sessions.awaitJournals(session);
          return serve.apply(session, request);
        });
  }

  private <R> void writeBack(Class<R> kind, BiFunction<Session, R, Reply> serve) {
    writingKey(
        kind,
        (session, request) -> {
          if (!session.speaksWriteBack()) {
            throw new FsException(
                Errno.EPROTO, "this request needs protocol " + Request.WRITE_BACK_PROTOCOL);
          }
          directories.require();
          return serve.apply(session, request);
        });
  }

  private <R> void writingKey(Class<R> kind, BiFunction<Session, R, Reply> serve) {
    anyKey(
        kind,
        (session, request) -> {
          if (session.grant().readOnly()) {
            throw new FsException(Errno.EROFS, "this key or this server is read-only");
          }
          // ext4 says that it is full also of an attribute that is merely too large.
          return request instanceof Request.SetXattr
              ? serve.apply(session, request)
              : withRoom(() -> serve.apply(session, request));
        });
  }

  /** History gives way to a request that finds no room. Any request may be made twice. */
  private Reply withRoom(Supplier<Reply> serve) {
    for (int tries = 1; ; tries++) {
      try {
        return serve.get();
      } catch (FsException e) {
        if (!Reserve.isFull(e) || tries == TRIES_FOR_ROOM || !archive.giveWay()) {
          throw e;
        }
      }
    }
  }

  private <R> void anyKey(Class<R> kind, BiFunction<Session, R, Reply> serve) {
    add(kind, (session, peer, request) -> serve.apply(session, request));
  }

  private <R> void add(Class<R> kind, Handler<R> handler) {
    handlers.put(
        kind, (session, peer, request) -> handler.serve(session, peer, kind.cast(request)));
  }
}
