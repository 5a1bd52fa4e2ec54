package dev.larder.proxy.files.open;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Ref;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.inode.DeferredFiles;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.ViewTable;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Link;
import dev.larder.proxy.remote.Remote;
import dev.larder.proxy.remote.Signals;
import java.util.List;
import java.util.function.Function;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Makes deferred files on the server, empty, when something needs them there before their publish.
 */
public final class DeferredCreates {
  private static final Logger LOG = LoggerFactory.getLogger(DeferredCreates.class);

  private final Remote remote;
  private final InodeTable inodes;
  private final DeferredFiles deferred;
  private final ViewTable table;
  private final Views views;

  public DeferredCreates(
      Remote remote, InodeTable inodes, DeferredFiles deferred, ViewTable table, Views views) {
    this.remote = remote;
    this.inodes = inodes;
    this.deferred = deferred;
    this.table = table;
    this.views = views;
  }

  /** Makes the file, if it is deferred. */
  public void send(Inode inode) {
    if (inode.isLocalOnly()) {
      try (Held commit = Signals.lock(inode.commit)) {
        send(inode, false, remote::call);
      }
    }
  }

  /** Makes every deferred file of a directory. */
  public void sendAllIn(Inode directory) {
    deferred.in(directory).values().forEach(this::send);
  }

  /** The server has lost track of these. It must not wait. */
  public void leasesEnded(List<Long> ids, long sequence) {}

  /** Gives a delegated directory back, which takes making its deferred files. */
  public void recall(long directory, long sequence) {
    for (Inode inode : deferred.recall(directory, sequence)) {
      try (Held commit = Signals.lock(inode.commit)) {
        send(inode, true, remote::call);
      } catch (FsException e) {
        LOG.debug("cannot make a recalled file: {}", e.getMessage());
      }
    }
  }

  /**
   * Delegations end with their link, so the deferred files are made before others can interfere.
   */
  public void resume(Link link) {
    deferred.recallAll();
    for (View view : views.peekAll()) {
      Inode inode = view.inode;
      // Whoever has the lock is waiting for this link, to make the file itself.
      if (inode.isLocalOnly() && inode.commit.tryLock()) {
        try {
          send(inode, true, link::call);
        } catch (FsException e) {
          LOG.debug("cannot make a file again: {}", e.getMessage());
        } finally {
          inode.commit.unlock();
        }
      }
    }
  }

  // The caller holds the inode's commit lock.
  private void send(
      Inode inode, boolean reclaim, Function<Request<Reply.Changed>, Answer<Reply.Changed>> call) {
    DirEntry entry = inodes.entryOf(inode);
    View view = views.peekCurrent(inode);
    if (inode.life() != Inode.Life.DEFERRED
        || entry == null
        || view == null
        || !view.awaitsPublish()) {
      return;
    }
    Attr attr = table.describe(view.state);
    AttrChange attrs =
        new AttrChange(AttrChange.KEEP, attr.uid(), attr.gid(), attr.atime(), attr.mtime());
    Ref directory = inodes.ref(entry.directory());
    Request.Op op = remote.operations().begin();
    Reply.Changed reply;
    try {
      reply =
          call.apply(
                  new Request.Make(
                      op,
                      directory,
                      entry.name(),
                      attr.mode(),
                      0,
                      new byte[0],
                      attrs,
                      false,
                      reclaim))
              .reply();
    } finally {
      remote.operations().end(op);
    }
    Attr made =
        reply
            .facts()
            .named(directory.id(), entry.name())
            .filter(unused -> reply.applied())
            .orElseThrow(
                () -> new FsException(Errno.ESTALE, entry.name() + " was made by someone else"));
    view.madeOnServer(made);
    deferred.made(inode, made);
  }
}
