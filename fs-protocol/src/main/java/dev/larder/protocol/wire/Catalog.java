package dev.larder.protocol.wire;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Text;
import java.lang.reflect.ParameterizedType;
import java.util.List;

/** The number of each kind of message: its position here. New kinds go at the end. */
public final class Catalog {
  public static final List<Class<? extends Message>> KINDS =
      List.of(
          Request.Hello.class,
          Reply.Welcome.class,
          Reply.Failure.class,
          Reply.Done.class,
          Request.Ready.class,
          Request.Heartbeat.class,
          Reply.Pulse.class,
          Request.Goodbye.class,
          Notice.Update.class,
          Notice.Recall.class,
          Request.Acknowledge.class,
          Request.GetAttr.class,
          Reply.Found.class,
          Request.Lookup.class,
          Request.ListDirectory.class,
          Reply.Listing.class,
          Request.ReadLink.class,
          Reply.Bytes.class,
          Request.GetXattrs.class,
          Reply.Xattrs.class,
          Request.GetSpace.class,
          Reply.Space.class,
          Request.Make.class,
          Request.Link.class,
          Request.Remove.class,
          Request.Rename.class,
          Request.SetAttr.class,
          Request.SetXattr.class,
          Reply.Changed.class,
          Request.Open.class,
          Reply.Opened.class,
          Request.Prefetch.class,
          Reply.Prefetched.class,
          Request.Read.class,
          Reply.Content.class,
          Request.Release.class,
          Request.Stage.class,
          Request.StageKnown.class,
          Reply.Staged.class,
          Request.ReadStage.class,
          Request.DropStage.class,
          Request.Publish.class,
          Reply.Published.class,
          Request.Lock.class,
          Reply.Locked.class,
          Request.ListConflicts.class,
          Reply.Conflicts.class,
          Request.ReadConflict.class,
          Request.DropConflict.class,
          Request.Delegate.class,
          Reply.Delegated.class,
          Request.Undelegate.class,
          Request.Batch.class,
          Reply.Applied.class,
          Request.DropJournal.class,
          Request.ListTree.class,
          Reply.Tree.class,
          Request.FetchFiles.class,
          Reply.Files.class,
          Request.HelloAt.class,
          Reply.WelcomeWith.class,
          Request.RegainLock.class,
          Request.BranchJournal.class,
          Reply.Branched.class,
          Request.Superseded.class,
          Request.CheckPath.class,
          Request.CatchUp.class,
          Request.BatchFrom.class,
          Request.PublishFrom.class,
          Request.Fetched.class,
          Request.Follow.class,
          Reply.Grown.class,
          HistoryRequest.ListVersions.class,
          HistoryReply.VersionList.class,
          HistoryRequest.ReadVersion.class,
          HistoryReply.VersionPart.class,
          HistoryRequest.Restore.class,
          HistoryReply.Restored.class,
          HistoryRequest.Purge.class,
          HistoryReply.Purged.class,
          HistoryRequest.SetHistory.class,
          Request.Replace.class,
          ConflictMessages.ListConflictSides.class,
          ConflictMessages.ConflictSides.class,
          ConflictMessages.ClaimConflict.class,
          ConflictMessages.SetAside.class,
          ConflictMessages.ReadConflictBase.class,
          ConflictMessages.KeepLoser.class,
          ConflictMessages.LoserKept.class,
          Request.Offer.class,
          Reply.Taken.class,
          Request.ListPieces.class,
          Reply.Pieces.class,
          Request.ReadParts.class,
          Request.StageCopy.class);

  private static final ClassValue<Class<?>> REPLY_TYPES =
      new ClassValue<>() {
        @Override
        protected Class<?> computeValue(Class<?> request) {
          ParameterizedType declared = (ParameterizedType) request.getGenericInterfaces()[0];
          return (Class<?>) declared.getActualTypeArguments()[0];
        }
      };

  private Catalog() {}

  /** The reply as the type that the request declares. Throws the error of a failure. */
  public static <R extends Reply> R answerTo(Request<R> request, Message reply) {
    return answerAs(replyTypeOf(request), reply);
  }

  @SuppressWarnings("unchecked")
  public static <R extends Reply> Class<R> replyTypeOf(Request<R> request) {
    return (Class<R>) REPLY_TYPES.get(request.getClass());
  }

  public static <R extends Reply> R answerAs(Class<R> type, Message reply) {
    if (reply instanceof Reply.Failure failure) {
      throw new FsException(Errno.orEio(failure.errno()), Text.printable(failure.message()));
    }
    if (!type.isInstance(reply)) {
      throw new FsException(Errno.EPROTO, "the server's reply is of the wrong kind");
    }
    return type.cast(reply);
  }
}
