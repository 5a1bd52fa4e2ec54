package dev.larder.proxy.files.commit;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.wire.Reply;
import dev.larder.proxy.files.Entry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.kernel.KernelInodes;
import dev.larder.proxy.files.kernel.KernelPages;
import dev.larder.proxy.files.kernel.OpenAccess;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.files.open.ViewOpener;
import dev.larder.proxy.files.writeback.Recorder;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Signals;
import org.jspecify.annotations.Nullable;

/**
 * Makes a regular file and opens it.
 *
 * @param mayDefer whether the mount's options let the server hear of the file only at its publish
 * @param asksToDefer whether the server may answer with a delegation for that
 */
public record Create(
    Make make, Opening opening, boolean exclusive, boolean mayDefer, boolean asksToDefer)
    implements LocalChange<Create.Result> {
  /** What opening the new file takes. */
  public record Opening(
      ViewOpener opener, KernelInodes nodes, KernelPages pages, OpenAccess access) {}

  /**
   * There is no file if the name is taken, or if the server has delegated the directory instead.
   */
  public record Result(KernelPages.@Nullable Joined file, boolean isTaken) {}

  @Override
  public Scope scope() {
    return make.scope();
  }

  @Override
  public Route.Loggable loggable() {
    return isPrivileged() ? Route.Loggable.NEVER : Route.Loggable.GUARDED;
  }

  @Override
  public boolean isDeferrable() {
    return mayDefer && !isPrivileged();
  }

  // The server may refuse such a file, and a program should hear of that at once.
  private boolean isPrivileged() {
    return (make.mode() & (Mode.SETUID | Mode.SETGID)) != 0;
  }

  // The file gets its view before its name, so that a recall never finds it without one.
  @Override
  public @Nullable Result defer() {
    Parts parts = make.parts();
    if (!parts.deferred().mayDefer(make.entry())) {
      return null;
    }
    Inode inode = parts.deferred().newFile(make.mode(), make.attrs(), exclusive);
    View view = opening.opener.ofNewFile(inode, new Known(inode.attr(), 0, 0));
    try {
      view.setAttrsAtPublish(AttrChange.NONE, true);
      return parts.deferred().add(make.entry(), inode)
          ? joinAsCreator(view, parts.names().bindDeferred(make.entry(), inode))
          : null;
    } finally {
      parts.views().release(view);
    }
  }

  @Override
  public @Nullable Result log(Log log) {
    Parts parts = make.parts();
    if (!parts.writeBack().room.await(1)) {
      return null;
    }
    Inode inode = parts.overlay().newInode(make.entry().directory(), make.mode(), make.attrs(), 0);
    View view = opening.opener.ofNewFile(inode, new Known(inode.attr(), 0, 0));
    try {
      view.awaitSettling();
      return log.record(new Recorder.Content(view, null, 0), time -> make.decide(inode, view))
          ? join(view, parts.names().bindLogged(make.entry(), inode))
          : null;
    } finally {
      parts.views().release(view);
    }
  }

  @Override
  public Result send(Server server) {
    Parts parts = make.parts();
    Answer<Reply.Changed> answer =
        make.call(
            server, asksToDefer && isDeferrable() && !parts.writeBack().directories.isActive());
    Reply.Changed reply = answer.reply();
    if (reply.applied()) {
      return open(Make.madeAt(make.entry(), answer));
    } else if (reply.delegated() != 0) {
      parts.deferred().delegate(reply.delegated(), answer.sequence());
    }
    return new Result(null, reply.delegated() == 0);
  }

  private Result open(Known made) {
    Entry bound = make.parts().names().bind(make.entry(), made);
    Inode inode = opening.nodes.inodeOf(bound.node());
    try (Held held = Signals.lock(inode.opening)) {
      View view =
          made.attr().size() == 0
              ? opening.opener.ofNewFile(inode, made)
              : opening.opener.acquire(inode, ViewOpener.Purpose.WRITE);
      try {
        return joinAsCreator(view, bound);
      } finally {
        make.parts().views().release(view);
      }
    } catch (FsException e) {
      opening.nodes.forget(bound.node(), 1);
      throw e;
    }
  }

  private Result joinAsCreator(View view, Entry bound) {
    view.setCreator(opening.access.thread());
    return join(view, bound);
  }

  private Result join(View view, Entry bound) {
    return new Result(opening.pages.joinCreated(bound, view.state, opening.access), false);
  }
}
