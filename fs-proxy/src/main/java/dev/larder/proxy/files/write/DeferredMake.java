package dev.larder.proxy.files.write;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ref;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.ViewState;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Remote;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/**
 * Makes a draft's deferred file on the server, empty. It keeps its operation id until it is
 * answered, or after a lost reply the file would collide with itself.
 */
public final class DeferredMake {
  /** With the file as programs saw it at the first try. */
  private record Sent(Request.Op op, Attr shown) {}

  private final Remote remote;
  private final InodeTable table;
  private final ViewState view;
  private final DraftSource source;
  private final AtomicReference<@Nullable Sent> unanswered = new AtomicReference<>();

  DeferredMake(Remote remote, InodeTable table, ViewState view, DraftSource source) {
    this.remote = remote;
    this.table = table;
    this.view = view;
    this.source = source;
  }

  public boolean isUnanswered() {
    return unanswered.get() != null;
  }

  /** Sends it, if the file is still deferred. */
  public void send(boolean reclaim, Function<Request<Reply.Changed>, Answer<Reply.Changed>> call) {
    assert view.inode.commit.isHeldByCurrentThread();
    DirEntry entry = table.entryOf(view.inode);
    if (view.inode.life() != Inode.Life.DEFERRED || entry == null) {
      return;
    }
    Ref directory = table.ref(entry.directory());
    Sent earlier = unanswered.get();
    Sent sent =
        earlier != null ? earlier : new Sent(remote.operations().begin(), table.shown(view));
    unanswered.set(sent);
    Attr shown = sent.shown;
    AttrChange attrs =
        new AttrChange(AttrChange.KEEP, shown.uid(), shown.gid(), shown.atime(), shown.mtime());
    Request.Make request =
        new Request.Make(
            sent.op, directory, entry.name(), shown.mode(), 0, new byte[0], attrs, false, reclaim);
    Reply.Changed reply;
    try {
      reply = call.apply(request).reply();
    } catch (FsException e) {
      // A busy server has not looked at the request, so an earlier try may still have been applied.
      if (!Remote.isUnanswered(e) && !e.is(Errno.EUSERS)) {
        close();
      }
      throw e;
    }
    close();
    reply
        .facts()
        .named(directory.id(), entry.name())
        .filter(made -> reply.applied() && made.isFile())
        .ifPresentOrElse(
            made -> source.madeOnServer(made, shown),
            () -> {
              throw new FsException(Errno.ESTALE, entry.name() + " was made by someone else");
            });
  }

  /** Finds out what became of an unanswered one. */
  public void settle() {
    assert view.inode.commit.isHeldByCurrentThread();
    try {
      if (isUnanswered()) {
        send(false, remote::call);
      }
    } catch (FsException e) {
      if (isUnanswered()) {
        throw e;
      }
    }
  }

  /** Gives back the operation's slot. */
  void close() {
    Sent sent = unanswered.getAndSet(null);
    if (sent != null) {
      remote.operations().end(sent.op);
    }
  }
}
