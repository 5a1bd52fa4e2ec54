package dev.larder.proxy.files.open;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Threads;
import dev.larder.protocol.parallel.Parallel;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.inode.DeferredFiles;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.Overlay;
import dev.larder.proxy.files.write.Draft;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Link;
import dev.larder.proxy.remote.Remote;
import dev.larder.proxy.remote.Signals;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.TimeUnit;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Makes deferred files on the server, empty, when something needs them there before their publish.
 */
public final class DeferredCreates {
  private static final Logger LOG = LoggerFactory.getLogger(DeferredCreates.class);

  /** Well below the operation slots, and the requests that a server takes at once. */
  private static final int WINDOW = 32;

  /** For a thread that had a file's lock on the last link to let go of it. */
  private static final long LOCK_MILLIS = 100;

  private static final long BUSY_MILLIS = 20;

  private final Remote remote;
  private final Overlay overlay;
  private final DeferredFiles deferred;
  private final Views views;
  private final Parallel recalls;

  /** Its own, since the helpers of recalls wait for the link that is being resumed. */
  private final Parallel reclaims;

  public DeferredCreates(Remote remote, InodeTable inodes, DeferredFiles deferred, Views views) {
    this.remote = remote;
    this.overlay = inodes.overlay;
    this.deferred = deferred;
    this.views = views;
    recalls = new Parallel(remote.workers(), WINDOW - 1);
    reclaims = new Parallel(remote.workers(), WINDOW - 1);
  }

  /** Makes the file, if it is deferred or only in the journal. */
  public void send(Inode inode) {
    if (inode.life() == Inode.Life.LOGGED) {
      remote.awaitEarlierChanges();
      FsException refusal = overlay.refusalOf(inode);
      if (refusal != null && inode.life() == Inode.Life.LOGGED) {
        throw refusal;
      }
    } else if (inode.isLocalOnly()) {
      settlePublish(inode);
      sendOnAnyLink(inode, false);
    }
  }

  /** Makes every deferred file of a directory. */
  public void sendAllIn(Inode directory) {
    recalls.forEach(List.copyOf(deferred.in(directory).values()), this::send);
  }

  /** Takes the file's commit lock, once it is certain whether the server has the file. */
  public Held lockSettled(Inode inode) {
    settlePublish(inode);
    Held commit = Signals.lock(inode.commit);
    try {
      Draft draft = draftOf(inode);
      if (draft != null) {
        draft.make().settle();
      }
      return commit;
    } catch (RuntimeException | Error e) {
      commit.close();
      throw e;
    }
  }

  private void settlePublish(Inode inode) {
    Draft draft = draftOf(inode);
    if (draft == null || !draft.isUnanswered()) {
      return;
    }
    try {
      views.forEach(
          inode,
          view -> {
            if (view.isSound()) {
              view.publish();
            }
          });
    } catch (FsException e) {
      if (Remote.isUnanswered(e)) {
        throw e;
      }
    }
  }

  /**
   * The server has lost track of these. An older server ends a directory's delegation with that,
   * and sends no recall. It does not wait.
   */
  public void leasesEnded(List<Long> ids, long sequence) {
    List<Inode> files = new ArrayList<>();
    ids.forEach(id -> files.addAll(deferred.recall(id, sequence)));
    if (!files.isEmpty()) {
      remote.workers().execute(() -> sendRecalled(files));
    }
  }

  /** Gives a delegated directory back, which takes making its deferred files. */
  public void recall(long directory, long sequence) {
    sendRecalled(deferred.recall(directory, sequence));
  }

  private void sendRecalled(List<Inode> files) {
    recalls.forEach(
        files,
        inode -> {
          try {
            sendOnAnyLink(inode, true);
          } catch (FsException e) {
            LOG.debug("cannot make a recalled file: {}", e.getMessage());
          }
        });
  }

  /**
   * Delegations end with their link, so the deferred files are made before others can interfere.
   */
  public void resume(Link link) {
    deferred.recallAll();
    List<Inode> files =
        views.peekAll().stream().map(view -> view.inode).filter(Inode::isLocalOnly).toList();
    long deadline = remote.clock().millis() + LOCK_MILLIS;
    reclaims.forEach(
        files,
        inode -> {
          // Whoever keeps the lock is waiting for this link, to make the file itself.
          if (tryLock(inode, deadline - remote.clock().millis())) {
            try {
              reclaim(inode, link);
            } finally {
              inode.commit.unlock();
            }
          }
        });
  }

  private static boolean tryLock(Inode inode, long millis) {
    try {
      return inode.commit.tryLock(millis, TimeUnit.MILLISECONDS);
    } catch (InterruptedException e) {
      throw Threads.interrupted();
    }
  }

  private void reclaim(Inode inode, Link link) {
    while (true) {
      try {
        send(inode, true, link::call);
        return;
      } catch (FsException e) {
        if (e.is(Errno.ENOTCONN)) {
          // Each further try would only take an operation slot.
          throw e;
        } else if (!e.is(Errno.EUSERS)) {
          LOG.debug("cannot make a file again: {}", e.getMessage());
          return;
        }
        Threads.sleep(BUSY_MILLIS);
      }
    }
  }

  // It waits for a link without the lock, so that the new link's resumption can make the file.
  private void sendOnAnyLink(Inode inode, boolean reclaim) {
    while (inode.life() == Inode.Life.DEFERRED) {
      remote.awaitConnection();
      try (Held commit = Signals.lock(inode.commit)) {
        send(inode, reclaim, request -> remote.await(remote.send(Request.Lane.CONTROL, request)));
        return;
      } catch (FsException e) {
        if (!e.is(Errno.ENOTCONN, Errno.EUSERS)) {
          throw e;
        }
      }
      Threads.sleep(BUSY_MILLIS);
      Signals.check(false);
    }
  }

  private void send(
      Inode inode, boolean reclaim, Function<Request<Reply.Changed>, Answer<Reply.Changed>> call) {
    assert inode.commit.isHeldByCurrentThread();
    Draft draft = draftOf(inode);
    // A publish that is unanswered may have made the file, and its retry will tell.
    if (draft != null && isDue(inode) && !draft.isUnanswered()) {
      draft.make().send(reclaim, call);
    }
  }

  private boolean isDue(Inode inode) {
    Draft draft = draftOf(inode);
    View view = views.peekCurrent(inode);
    return draft != null && view != null && (view.awaitsPublish() || draft.make().isUnanswered());
  }

  /** The changes of a deferred file; null for any other. */
  private @Nullable Draft draftOf(Inode inode) {
    View view = inode.life() == Inode.Life.DEFERRED ? views.peekCurrent(inode) : null;
    return view == null ? null : view.peekDraft();
  }
}
