package dev.larder.proxy.files.open;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Version;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.files.Note;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.ViewState;
import dev.larder.proxy.files.inode.ViewTable;
import dev.larder.proxy.files.read.Appended;
import dev.larder.proxy.files.read.Download;
import dev.larder.proxy.files.read.Downloads;
import dev.larder.proxy.files.write.Draft;
import dev.larder.proxy.files.write.DraftSource;
import dev.larder.proxy.files.write.Drafts;
import dev.larder.proxy.files.write.Editor;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Signals;
import java.util.Arrays;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.BooleanSupplier;
import java.util.function.LongFunction;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One version of a file as its open handles see it, with their changes on top.
 *
 * <p>Changes and publishes take turns under the change lock, which may be held while the server is
 * slow. Reads do not take it.
 */
public final class View implements DraftSource {
  private static final Logger LOG = LoggerFactory.getLogger(View.class);
  private static final int FETCH_TRIES = 32;

  public final ViewState state;
  public final Inode inode;
  public final Copy copy;

  private final InodeTable inodes;
  private final ViewTable table;
  private final FileCache cache;
  private final Downloads downloads;
  private final Drafts drafts;
  private final ContentLog log;
  private final ReentrantLock change = new ReentrantLock();

  private volatile Download download;
  private volatile @Nullable Draft draft;

  /** The file that unchanged blocks come from. A publish can move that to another. */
  private volatile long fileId;

  /** The thread that created the file, until its first close or publish. */
  private volatile int creator;

  /** Whether the content is in the journal, so that the server cannot give any of it back. */
  private volatile boolean unsettled;

  /** When the server last vouched for the version, by {@link System#nanoTime}. */
  private volatile long baseNanos = System.nanoTime();

  private volatile long lastWriteNanos = Long.MIN_VALUE;

  /** What has become of changes that failed, while the journal keeps the view from closing. */
  private enum Failed {
    NOT_KEPT,
    KEPT,
    DISCARDED
  }

  private volatile Failed failed = Failed.NOT_KEPT;

  View(
      InodeTable inodes,
      ViewTable table,
      FileCache cache,
      Downloads downloads,
      Drafts drafts,
      ContentLog log,
      ViewState state) {
    this.inodes = inodes;
    this.table = table;
    this.cache = cache;
    this.downloads = downloads;
    this.drafts = drafts;
    this.log = log;
    this.state = state;
    inode = state.inode;
    copy = state.copy;
    fileId = inode.id();
    download = downloads.start(copy, this::source, downloads.newHold(), false, null);
  }

  /** Goes on with the version that an open has just been given. */
  void fetchFrom(Reply.Opened opened, long hold, Download.@Nullable Donor donor) {
    fileId = opened.attr().id();
    download = downloads.start(copy, this::source, hold, opened.held(), donor);
    download.accept(opened.firstBlock());
  }

  public Ref ref() {
    return inodes.ref(inode);
  }

  private Ref source() {
    return new Ref(fileId, ref().path());
  }

  public Download download() {
    return download;
  }

  public int creator() {
    return creator;
  }

  public void setCreator(int thread) {
    creator = thread;
  }

  public long baseNanos() {
    return baseNanos;
  }

  public boolean wasWrittenSince(long nanoTime) {
    return lastWriteNanos >= nanoTime;
  }

  @Override
  public byte[] block(long block) {
    for (int tries = 0; tries < FETCH_TRIES; tries++) {
      byte[] data = copy.read(block);
      if (data == null) {
        data = copy.isSpilled(block) ? spilled(block) : download.fetch(block);
      }
      if (data != null) {
        int length = Blocks.length(block, copy.size());
        return data.length == length ? data : Arrays.copyOf(data, length);
      }
    }
    throw new FsException(Errno.EIO, "the cache's disk damages a block as soon as it is stored");
  }

  @Override
  public boolean holdBase() {
    return !unsettled && state.standing() != ViewState.Standing.DIVERGED && download.holdVersion();
  }

  @Override
  public boolean freeRoomIfOffline() {
    return log.freeRoomIfOffline();
  }

  private byte @Nullable [] spilled(long block) {
    try (Held held = Signals.lock(change)) {
      Draft changes = draft;
      if (!copy.isSpilled(block)) {
        return null;
      } else if (changes == null) {
        throw new FsException(Errno.ESTALE, "these bytes were merged into a newer version");
      }
      return changes.readSpilled(block);
    }
  }

  /** Returns where the bytes went. After a failure the view never publishes. */
  public long write(long offset, byte[] data, boolean append) {
    try (Held held = Signals.lock(change)) {
      long start = append ? copy.size() : offset;
      if (start > Limits.FILE_BYTES - data.length) {
        throw new FsException(Errno.EFBIG, "the file would be too large");
      }
      orFail(() -> edit(append).write(start, data));
      requireRoom();
      return start;
    }
  }

  /** See {@link Editor#copyOnServer}. */
  public boolean copyOnServer(Request.Read source, long from, Ranges.Range to) {
    try (Held held = Signals.lock(change)) {
      AtomicBoolean isCopied = new AtomicBoolean();
      orFail(() -> isCopied.set(edit(false).copyOnServer(source, from, to)));
      return isCopied.get();
    }
  }

  public void truncate(long size) {
    if (size > Limits.FILE_BYTES) {
      throw new FsException(Errno.EFBIG, "the file would be too large");
    }
    try (Held held = Signals.lock(change)) {
      if (size == 0) {
        edit(false).beforeEmptying();
      }
      zero(size, copy.size());
      edit(false).resize(size);
      requireRoom();
    }
  }

  /** Makes the file at least this long. */
  public void extend(long size) {
    try (Held held = Signals.lock(change)) {
      if (size > copy.size()) {
        truncate(size);
      }
    }
  }

  public void zeroWithin(long start, long limit) {
    try (Held held = Signals.lock(change)) {
      if (zero(start, Math.min(limit, copy.size()))) {
        requireRoom();
      }
    }
  }

  /** Returns whether there was anything to zero. */
  private boolean zero(long start, long end) {
    if (start >= end) {
      return false;
    }
    Editor editor = edit(false);
    orFail(() -> editor.zero(start, end));
    return true;
  }

  private void requireRoom() {
    orFail(() -> log.requireRoom(this, draft()));
  }

  private void orFail(Runnable edit) {
    try {
      edit.run();
    } catch (RuntimeException e) {
      throw fail(e);
    } catch (Error e) {
      table.fail(state, new FsException(Errno.EIO, e.toString()));
      throw e;
    }
  }

  /** Has attributes travel with the next publish. Returns false if none is due and none may be. */
  public boolean setAttrsAtPublish(AttrChange attrs, boolean mayStartDraft) {
    try (Held held = Signals.lock(change)) {
      settleUnanswered();
      if (!isSound() || (draft == null && !mayStartDraft)) {
        return false;
      }
      draft().addAttrs(attrs);
      return true;
    }
  }

  /** Notes a change that the server has made already, so that the next publish does not undo it. */
  public void attrsSetOnServer(AttrChange made) {
    try (Held held = Signals.lock(change)) {
      Draft changes = draft;
      if (changes != null) {
        changes.attrsSetOnServer(made);
      }
    }
  }

  /** Takes over a publish of an earlier process. */
  void resume(Note.Publish publish, Optional<Attr> shown) {
    shown.ifPresent(attr -> table.resumed(state, attr));
    try (Held held = Signals.lock(change)) {
      draft().resume(publish);
    }
  }

  private Editor edit(boolean append) {
    requireSound();
    settleUnanswered();
    Editor editor = draft().edit(append);
    failed = Failed.NOT_KEPT;
    lastWriteNanos = System.nanoTime();
    return editor;
  }

  // Until we know what the server did with it, that publish must stay as it was sent.
  private void settleUnanswered() {
    if (isPublishUnanswered()) {
      publish();
    }
  }

  private Draft draft() {
    assert change.isHeldByCurrentThread();
    Draft changes = draft;
    if (changes == null) {
      changes = drafts.begin(state, this, log.largest());
      draft = changes;
      table.beginChanges(state, changes);
    }
    return changes;
  }

  /** Makes the changes a new version on the server or in the journal, or throws and keeps them. */
  public void publish() {
    publish(false, () -> true);
  }

  /**
   * Publishes if that is still due once no change is under way.
   *
   * @param isAwaited whether the caller goes on to wait for the journal
   */
  public void publish(boolean isAwaited, BooleanSupplier isDue) {
    requireSound();
    try (Held held = Signals.lock(change)) {
      requireSound();
      Draft changes = draft;
      if (changes != null && !inode.isRemoved() && isDue.getAsBoolean()) {
        log.commit(this, changes, isAwaited);
      }
    }
  }

  /** Sends the changes to the server, once {@code awaitTurn} has returned. */
  public void send(Draft changes, Runnable awaitTurn) {
    changes.publish(awaitTurn, (request, answer) -> published(changes, request, answer));
  }

  /** The content is about to go into the journal. */
  public void awaitSettling() {
    unsettled = true;
    download.close();
  }

  /** The changes are in the journal, under this version. */
  public void logged(Draft changes, Version version) {
    awaitSettling();
    draft = null;
    creator = 0;
    changes.close();
    copy.endWork(fileId, version);
    // Thousands of files can be waiting.
    copy.closeFile();
  }

  /**
   * Stops treating a removed file as unsent work. The journal may keep its view open for days, and
   * readers keep its content.
   */
  public void forgetChanges() {
    try (Held held = Signals.lock(change)) {
      Draft changes = draft;
      if (changes != null && inode.hasLoggedChanges() && copy.isComplete()) {
        table.forgetChanges(state);
        logged(changes, Version.NONE);
      }
    }
  }

  /** The server has the content that was logged last, as this version. */
  public void settled(Version version) {
    synchronized (copy) {
      fileId = inode.id();
      copy.settle(fileId, version);
      download = downloads.start(copy, this::source, downloads.newHold(), false, null);
      cache.promote(copy, fileId);
    }
    baseNanos = System.nanoTime();
    unsettled = false;
  }

  private void published(Draft changes, Request.Publish request, Answer<Reply.Published> answer) {
    Reply.Published reply = answer.reply();
    boolean exact = reply.outcome().isExact() && reply.version().stamp() != 0;
    if (exact) {
      download.drainDonor();
    }
    synchronized (copy) {
      copy.endWork(exact ? reply.id() : fileId, exact ? reply.version() : Version.NONE);
      if (exact) {
        download.close();
        fileId = reply.id();
        long hold = request.hold() != 0 ? request.hold() : downloads.newHold();
        download = downloads.start(copy, this::source, hold, request.hold() != 0, null);
        cache.promote(copy, reply.id());
      }
    }
    changes.close();
    baseNanos = System.nanoTime();
    table.published(state, answer, exact);
    draft = null;
    creator = 0;
  }

  @Override
  public void madeOnServer(Attr attr, Attr shown) {
    fileId = attr.id();
    Draft changes = draft;
    if (changes != null) {
      changes.madeOnServer(attr);
    }
    table.made(state, attr, shown);
  }

  /** The unpublished changes, for a caller without the change lock. They may end at any moment. */
  @Nullable Draft peekDraft() {
    return draft;
  }

  /** Puts the version that the changes were made to back into the cache, for other opens. */
  void restoreBase() {
    Draft changes = draft;
    if (changes != null) {
      changes.restoreBase();
    }
  }

  /**
   * Moves to a newer version, unless there are changes. Returns whether it did.
   *
   * @param opener fetches that version, given the number under which to hold it
   */
  boolean advance(LongFunction<Optional<Answer<Reply.Opened>>> opener) {
    try (Held held = Signals.lock(change)) {
      if (draft != null || !isSound()) {
        return false;
      }
      long hold = downloads.newHold();
      Optional<Answer<Reply.Opened>> answer = opener.apply(hold);
      if (answer.isEmpty()) {
        return false;
      }
      Reply.Opened opened = answer.get().reply();
      synchronized (copy) {
        download.close();
        copy.advance(opened.attr(), opened.changed(), opened.holes());
        fetchFrom(opened, hold, null);
        unsettled = false;
        cache.promote(copy, fileId);
      }
      baseNanos = System.nanoTime();
      table.advanced(state, opened.attr(), answer.get().sequence());
      return true;
    }
  }

  /** Takes on what was appended elsewhere. Returns false if there are changes here. */
  boolean grow() {
    try (Held held = Signals.lock(change)) {
      if (draft != null || unsettled || !isSound()) {
        return false;
      }
      Appended appended = download.askForAppended();
      Attr attr = appended.describe(fileId, inode.attr());
      synchronized (copy) {
        download = download.grow(appended, attr);
      }
      // With no sequence, it is the newest only while the facts name this very version.
      table.advanced(state, attr, 0);
      return true;
    }
  }

  public boolean isSound() {
    return state.failure() == null;
  }

  @Override
  public void requireSound() {
    FsException cause = state.failure();
    if (cause != null) {
      throw cause;
    }
  }

  /** Bars the view from ever publishing, and sends new opens to the server's version. */
  public FsException fail(RuntimeException cause) {
    FsException error =
        cause instanceof FsException known ? known : new FsException(Errno.EIO, cause.toString());
    // A program would take EINTR as a reason to try again.
    FsException lasting =
        error.is(Errno.EINTR) ? new FsException(Errno.EIO, "a write was interrupted") : error;
    if (table.fail(state, lasting)) {
      LOG.warn("{} will not be published: {}", ref().path(), error.getMessage());
    }
    return error;
  }

  /** Sends new opens to the server's version, until a publish succeeds. */
  public void supersede() {
    table.supersede(state);
  }

  /** Whether there are changes that no close has yet reported a failure for. */
  public boolean awaitsPublish() {
    Draft changes = draft;
    return changes != null && isSound() && changes.lastFailure() == null;
  }

  /** Whether the server may or may not have applied a publish of these changes. */
  public boolean isPublishUnanswered() {
    Draft changes = draft;
    return changes != null && changes.isUnanswered();
  }

  /** Secures unsent changes when the mount ends with the file open. */
  public void keepIfIdle() {
    Draft changes = draft;
    if (changes != null && !inode.isRemoved() && !isKept() && change.tryLock()) {
      try {
        changes.keep("the mount ended before the file was closed");
      } finally {
        change.unlock();
      }
    }
  }

  /** Call it after the last writer. The journal may keep the view, and so its changes, for days. */
  public void keepIfFailed() {
    try (Held held = Signals.lock(change)) {
      Draft changes = draft;
      if (changes != null
          && !awaitsPublish()
          && !changes.isEmpty()
          && inode.hasLoggedChanges()
          && failed == Failed.NOT_KEPT) {
        keep(changes);
        failed = Failed.KEPT;
      }
    }
  }

  /** Whether its changes have been left to {@code larder recover} although the view is open. */
  public boolean isKept() {
    return failed != Failed.NOT_KEPT && draft != null;
  }

  /** Deletes that work for good. Handles that still read it have its descriptor. */
  public void discardKept() {
    try (Held held = Signals.lock(change)) {
      if (!isKept()) {
        throw new FsException(Errno.EAGAIN, "a program has begun to write that file again");
      }
      table.fail(state, new FsException(Errno.EIO, "its unpublished changes were discarded"));
      failed = Failed.DISCARDED;
      cache.discardWork(copy.id());
    }
  }

  private void keep(Draft changes) {
    FsException cause = isSound() ? changes.lastFailure() : state.failure();
    changes.keep(cause == null ? "it could not be published" : cause.getMessage());
  }

  /** Ends the view, after its last user. Changes that are still unsent are kept. */
  void close() {
    Draft changes = draft;
    if (changes == null) {
      download.drainDonor();
    }
    download.close();
    boolean worthless =
        inode.isRemoved() || changes == null || changes.isEmpty() || failed == Failed.DISCARDED;
    if (changes != null) {
      if (!worthless) {
        keep(changes);
        LOG.warn(
            cache.isEnabled()
                ? "unpublished work for {} is kept; see 'larder recover'"
                : "unpublished work for {} is lost, since there is no cache",
            ref().path());
      }
      if (!inode.isRemoved()) {
        changes.restoreBase();
      }
      changes.close();
    }
    if (inode.isRemoved()) {
      cache.evict(fileId);
    }
    cache.release(copy, worthless);
  }
}
