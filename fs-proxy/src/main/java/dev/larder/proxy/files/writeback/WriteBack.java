package dev.larder.proxy.files.writeback;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Threads;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.Overlay;
import dev.larder.proxy.files.lock.LockKeeping;
import dev.larder.proxy.files.open.ViewOpener;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.journal.Backlog;
import dev.larder.proxy.journal.Journal;
import dev.larder.proxy.journal.Sender;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Link;
import dev.larder.proxy.remote.Remote;
import java.util.Comparator;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Write-back's parts, wired together, and its side of the connection's events. */
public final class WriteBack {
  /** Hears how many changes and bytes have been sent, and their totals. */
  public interface Listener {
    void update(long changesDone, long changesTotal, long bytesDone, long bytesTotal);
  }

  private static final Logger LOG = LoggerFactory.getLogger(WriteBack.class);
  private static final long PROGRESS_MILLIS = 100;

  public final LoggedNames names;
  public final Backlog backlog;

  private final Remote remote;
  private final FileCache cache;
  private final Overlay overlay;
  private final Journal journal;
  private final Sender sender;
  private final Barrier barrier;
  private final Directories directories;
  private final BooleanSupplier isReadOnly;
  private volatile boolean requested;
  private volatile boolean closed;

  public WriteBack(
      Remote remote,
      Metadata metadata,
      FileCache cache,
      InodeTable inodes,
      Views views,
      ViewOpener viewOpener,
      BooleanSupplier isReadOnly) {
    this.remote = remote;
    this.cache = cache;
    this.isReadOnly = isReadOnly;
    overlay = inodes.overlay;
    journal = new Journal(cache);
    barrier = new Barrier(journal, remote);
    directories =
        new Directories(remote, metadata, inodes, overlay, journal, barrier, this::isWanted);
    Recorder recorder = new Recorder(journal, overlay, metadata, views, directories, barrier);
    sender = new Sender(journal, remote, recorder);
    names = new LoggedNames(metadata, inodes, overlay, views, viewOpener, directories, recorder);
    backlog = new Backlog(journal, sender);
    views.logContentTo(new LoggedContent(inodes, overlay, journal, directories, recorder));
    remote.waitFor(barrier);
  }

  /** Turns write-back on. Call it before the first connection. */
  public void request() {
    requested = true;
    remote.askForWriteBack();
  }

  public boolean isRequested() {
    return requested;
  }

  private boolean isWanted() {
    return requested
        && !closed
        && cache.isEnabled()
        && !isReadOnly.getAsBoolean()
        && !journal.hasInherited();
  }

  /** Why changes wait for the server although write-back was requested; empty if they do not. */
  public String obstacle() {
    if (!requested || closed || isWanted()) {
      FsException stall = sender.stall();
      return stall != null
          ? String.valueOf(stall.getMessage())
          : requested ? directories.obstacle() : "";
    }
    if (journal.hasInherited()) {
      FsException stall = sender.stall();
      return stall != null
          ? String.valueOf(stall.getMessage())
          : "the server has yet to take an earlier mount's changes: see 'larder recover'";
    }
    return cache.isEnabled() ? "the key is read-only" : "there is no cache for the journal";
  }

  public LockKeeping lockKeeping() {
    return directories;
  }

  public List<Sender.Conflict> conflicts() {
    return sender.conflicts();
  }

  /** Sends what an earlier process left, so that programs never see the tree without it. */
  public void start() {
    boolean mayBeAwaited = requested || cache.directory().hasJournal();
    journal.load();
    barrier.inherit();
    if (requested || journal.last() > 0) {
      sender.start();
    }
    if (mayBeAwaited) {
      // Other mounts wait for a killed mount's changes until its successor says that it is ready.
      Threads.letRun(
          journal
              .whenSent(journal.last())
              .whenCompleteAsync(
                  (sent, failure) -> remote.tell(new Request.Ready()), remote.workers()));
    }
    if (remote.isConnected()) {
      directories.probe();
      quietly(barrier::awaitAll);
    }
  }

  /** For a chore: keeps {@link #obstacle} current. */
  public void probe() {
    directories.probe();
  }

  /** {@code giveBackLocks} releases the locks that are only kept. */
  public void recall(long directory, long sequence, Runnable giveBackLocks) {
    Runnable release =
        () -> {
          // The first batch may make the directory, in which changes were logged until its answer.
          quietly(barrier::awaitAll);
          quietly(barrier::awaitAll);
          giveBackLocks.run();
        };
    if (requested || !journal.isDrained()) {
      quietly(() -> directories.recall(directory, sequence, release));
    }
  }

  /** Other mounts wait for a session that goes on, so it must send its changes first. */
  public void resume(Link link) {
    if (link.welcome().standing() != Reply.Standing.NEW) {
      sender.resume(link);
    }
  }

  /** Returns when the server has everything so far, and throws if it has refused this file's. */
  public void sync(Inode inode) {
    barrier.awaitAll();
    if (refusalOf(inode) != null) {
      sender.retry();
      barrier.awaitAll();
      FsException refusal = refusalOf(inode);
      if (refusal != null) {
        throw refusal;
      }
    }
  }

  /** A change that bypasses the journal must not overtake a refused one of its name or file. */
  public void requireAccepted(DirEntry entry, @Nullable Inode inode) {
    barrier.awaitAll();
    FsException refusal = overlay.refusalOf(entry);
    if (refusal == null && inode != null) {
      refusal = overlay.refusalOf(inode);
    }
    if (refusal != null) {
      throw refusal;
    }
  }

  /** The same for a file that is to lose the name. To the server a directory may look empty. */
  public void requireRemovable(DirEntry entry, @Nullable Inode victim) {
    requireAccepted(entry, victim);
    FsException refusal = victim == null ? null : refusalOf(victim);
    if (refusal != null) {
      throw refusal;
    }
  }

  private @Nullable FsException refusalOf(Inode inode) {
    FsException own = overlay.refusalOf(inode);
    return own != null ? own : overlay.refusalIn(inode).orElse(null);
  }

  /** Returns when the server has everything so far, and throws if it has refused any of it. */
  public void syncAll(Listener listener) {
    long last = journal.last();
    Backlog.Figures total = backlog.figures(last);
    sender.retry();
    CompletableFuture<Void> sent = journal.whenSent(last);
    try {
      while (!sent.isDone()) {
        Backlog.Figures left = backlog.figures(last);
        listener.update(
            total.changes() - left.changes(),
            total.changes(),
            total.bytes() - left.bytes(),
            total.bytes());
        remote.awaitConnection();
        remote.await(sent.copy().completeOnTimeout(null, PROGRESS_MILLIS, TimeUnit.MILLISECONDS));
      }
      remote.await(sent);
    } finally {
      sent.cancel(false);
    }
    long left = backlog.figures(last).changes();
    if (left > 0) {
      Backlog.Item first =
          backlog.refused().stream()
              .min(Comparator.comparing(Backlog.Item::onlyWaits))
              .orElse(null);
      String cause = first == null ? "" : ": " + first.path() + ": " + first.reason();
      throw new FsException(
          Errno.EIO,
          "the server has not taken " + left + (left == 1 ? " change" : " changes") + cause);
    }
    listener.update(total.changes(), total.changes(), total.bytes(), total.bytes());
  }

  /** Sends what it can, and leaves the rest to the next mount. */
  public void close() {
    closed = true;
    if (remote.isAnswering()) {
      quietly(barrier::awaitAll);
    }
    long left = backlog.figures(Long.MAX_VALUE).changes();
    if (left > 0) {
      LOG.warn(
          "{} changes are not on the server yet; the next mount with this cache sends them", left);
    }
    quietly(sender::close);
  }

  private static void quietly(Runnable step) {
    try {
      step.run();
    } catch (FsException e) {
      LOG.debug("write-back: {}", e.getMessage());
    }
  }
}
