package dev.larder.proxy.files.writeback;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Threads;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.Overlay;
import dev.larder.proxy.files.lock.LockKeeping;
import dev.larder.proxy.files.lock.OfflineLocks;
import dev.larder.proxy.files.open.ViewOpener;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.journal.Backlog;
import dev.larder.proxy.journal.Inventory;
import dev.larder.proxy.journal.Journal;
import dev.larder.proxy.journal.Sender;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Link;
import dev.larder.proxy.remote.Remote;
import java.util.Comparator;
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

  /** A mount that may work offline waits so long at its start, and then catches up meanwhile. */
  private static final long START_MILLIS = 2000;

  public final Remote remote;
  public final Journal journal;
  public final DelegatedDirectories directories;
  public final OfflineMode offline;
  public final JournalRoom room;
  public final Recorder recorder;
  public final Backlog backlog;
  public final Inventory inventory;
  public final OpenConflicts conflicts;
  public final FilesInUse inUse;

  private final FileCache cache;
  private final Overlay overlay;

  private final Sender sender;
  private final Barrier barrier;

  private final Restorer restorer;
  private final BooleanSupplier isReadOnly;
  private @Nullable OfflineLocks locks;
  private volatile boolean requested;
  private volatile boolean syncsLocally;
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
    sender = new Sender(journal, remote);
    offline = new OfflineMode(remote, journal, sender, overlay);
    barrier = new Barrier(journal, remote, offline);
    directories =
        new DelegatedDirectories(
            remote, metadata, inodes, overlay, journal, sender, barrier, offline, this::isWanted);
    room = new JournalRoom(cache, journal, sender, barrier, offline);
    recorder = new Recorder(journal, overlay, metadata, views, directories, barrier, offline, room);
    sender.listen(recorder);
    restorer = new Restorer(journal, metadata, inodes, views, viewOpener, recorder);

    backlog = new Backlog(journal, sender);
    inventory = new Inventory(journal);
    conflicts = new OpenConflicts(journal, remote, metadata, inodes);

    inUse = new FilesInUse(inodes, views);
    remote.waitFor(barrier);
  }

  /** Turns write-back on. Call it before the first connection. */
  public void request() {
    requested = true;
    remote.askForWriteBack();
  }

  /**
   * Turns write-back on, and lets changes go on while the server is unreachable.
   *
   * @param saveNames makes the cached names durable
   */
  public void requestOffline(Runnable saveNames) {
    journal.joinAppends();
    request();
    offline.allow(saveNames);
  }

  /** From now on {@link #sync} waits for this machine's disk, as it does offline. */
  public void syncLocally() {
    syncsLocally = true;
  }

  /** Whether {@link #sync} waits for the server while that can be reached. */
  public boolean syncAwaitsServer() {
    return !syncsLocally || !directories.isActive();
  }

  /** Call it once, before the first connection. */
  public void use(OfflineLocks offlineLocks) {
    locks = offlineLocks;
    offline.waitFor(offlineLocks::any);
    recorder.whenSetAside = offlineLocks::lose;
  }

  public boolean mayWorkOffline() {
    return offline.isAllowed();
  }

  /** For a chore: notices that the server has gone, and ends the offline work once it is back. */
  public void followServer() {
    quietly(
        () -> {
          if (!offline.refresh().isLocal() || offline.isCaughtUp()) {
            requireNonNull(locks).confirm();
            offline.endIfCaughtUp();
          }
        });
  }

  public boolean isRequested() {
    return requested;
  }

  private boolean isWanted() {
    return requested
        && !closed
        && cache.isEnabled()
        && !isReadOnly.getAsBoolean()
        && (offline.state().isLocal() || !journal.hasHidden());
  }

  /** Why changes wait for the server although write-back was requested; empty if they do not. */
  public String obstacle() {
    if (!requested || closed || isWanted()) {
      FsException stall = sender.stall();
      return stall != null
          ? String.valueOf(stall.getMessage())
          : requested ? directories.obstacle() : "";
    }
    if (journal.hasHidden()) {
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

  /**
   * Shows or sends what an earlier process left, so that programs never see the tree without it.
   */
  public void start(long root) {
    boolean mayBeAwaited = requested || cache.directory().hasJournal();
    journal.load();
    sender.inherit();
    if (!journal.isDrained()) {
      LOG.info("sending the changes that an earlier mount left: {}", journal.live());
    }
    if (!journal.isDrained() && (offline.isAllowed() || !remote.isConnected())) {
      restorer.restore(root);
      if (offline.isAllowed()) {
        offline.begin();
      }
    }
    barrier.inherit();
    if (requested || journal.last() > 0) {
      sender.start();
    }
    CompletableFuture<Void> sent = journal.whenSent(journal.last());
    if (mayBeAwaited) {
      // Other mounts wait for a killed mount's changes until its successor says that it is ready.
      Threads.letRun(
          sent.whenCompleteAsync(
              (done, failure) -> remote.tell(new Request.Ready()), remote.workers()));
    }
    if (remote.isConnected()) {
      directories.probe();
      quietly(
          offline.state().isLocal()
              ? () ->
                  remote.await(
                      sent.copy().completeOnTimeout(null, START_MILLIS, TimeUnit.MILLISECONDS))
              : barrier::awaitAll);
    }
  }

  /** For a chore: keeps {@link #obstacle} current. */
  public void probe() {
    directories.probe();
  }

  /** {@code giveBackLocks} releases the locks that are only kept. */
  public void recall(long directory, long sequence, Runnable giveBackLocks) {
    if (requested || !journal.isDrained()) {
      quietly(
          () -> directories.recall(directory, sequence, recorder::directoriesOf, giveBackLocks));
    }
  }

  /** Notes whether others may have got ahead of the journal while there was no link. */
  public void resume(Link link) {
    boolean hasLapsed = link.welcome().standing() == Reply.Standing.NEW;
    if (hasLapsed && offline.isAllowed()) {
      offline.begin();
    }
    if (hasLapsed || offline.state().isLocal()) {
      sender.noteAbsence();
    }
  }

  public boolean hasUnsent() {
    return !journal.isDrained();
  }

  /**
   * Other mounts wait for the changes of a session that goes on, but not for one that has lapsed.
   */
  public CompletableFuture<Void> whenCaughtUp(Link link) {
    return journal.whenSent(link.welcome().standing() == Reply.Standing.NEW ? 0 : journal.last());
  }

  /**
   * Returns when the server has everything so far, and throws if it has refused this file's.
   * Offline or with {@link #syncLocally}, it returns when this machine's disk has.
   */
  public void sync(Inode inode) {
    offline.attempt(
        state -> {
          // A file of which the server has refused a change must report that, or get through.
          boolean isLocal = state.isLocal() || (syncsLocally && refusalOf(inode) == null);
          if (isLocal && directories.isActive()) {
            journal.sync();
          } else {
            syncWithServer(inode);
          }
          return true;
        });
  }

  private void syncWithServer(Inode inode) {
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
            Math.max(0, total.changes() - left.changes()),
            total.changes(),
            Math.max(0, total.bytes() - left.bytes()),
            total.bytes());
        if (offline.isAllowed()) {
          remote.awaitReturn();
        } else {
          remote.awaitConnection();
        }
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
    followServer();
    listener.update(total.changes(), total.changes(), total.bytes(), total.bytes());
  }

  /** Sends what it can, and leaves the rest to the next mount. */
  public void close() {
    closed = true;
    if (remote.isAnswering()) {
      quietly(barrier::awaitAll);
    } else if (offline.state().isLocal() && !remote.isConnected()) {
      sender.compact();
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
