package dev.larder.proxy.files;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Signals;
import java.util.Arrays;
import java.util.HashSet;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.LongFunction;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One version of a file as its open handles see it, with their changes on top.
 *
 * <p>Changes and publishes take turns under one lock, which may be held while the server is slow.
 * Reads do not take it. The fields that the table reads are volatile or under its lock.
 */
final class View {
  private static final Logger LOG = LoggerFactory.getLogger(View.class);

  private static final int FETCH_TRIES = 32;

  final Inode inode;
  final Copy copy;

  /** Whether it belongs to one open alone, under {@code --isolate}. */
  final boolean isPrivate;

  // Guarded by the table.
  final Set<Node> nodes = new HashSet<>(2);
  int users = 1;
  int writers;

  /** Whether new opens must go elsewhere. */
  boolean superseded;

  /** The attributes of this version, and the date since which it is known to be the newest. */
  private Attr frozen;

  private long date;

  /** The version that the changes are made to. */
  volatile Version base;

  /** Whether the content is no version that the server has, although all of it was published. */
  volatile boolean diverged;

  /** The thread that created the file, until its first close or publish. */
  volatile int creator;

  /** Whether every newer version so far has only added to this one. */
  volatile boolean following = true;

  volatile long lastWriteNanos = Long.MIN_VALUE;

  private final Core core;
  private final ReentrantLock change = new ReentrantLock();
  private volatile Download download;
  private volatile @Nullable Draft draft;
  private volatile @Nullable FsException failure;
  private volatile long fileId;

  View(
      Core core,
      Inode inode,
      Copy copy,
      Known known,
      boolean isPrivate,
      long hold,
      boolean held,
      Download.@Nullable Donor donor) {
    this.core = core;
    this.inode = inode;
    this.copy = copy;
    this.isPrivate = isPrivate;
    frozen = known.attr();
    date = known.date();
    base = frozen.version();
    fileId = frozen.id();
    download = new Download(core, copy, this::source, hold, held, donor);
  }

  Ref ref() {
    return core.ref(inode);
  }

  private Ref source() {
    return new Ref(fileId, ref().path());
  }

  Download download() {
    return download;
  }

  boolean isDirty() {
    return draft != null;
  }

  /** The file's attributes as this view's handles see them. The caller holds the table's lock. */
  Attr describe(Attr newest) {
    Draft changes = draft;
    if (changes != null) {
      Attr attr =
          changes
              .attrs()
              .applyTo(
                  newest.withContent(
                      copy.size(),
                      Math.max(copy.storedBytes() / 512, copy.isComplete() ? 0 : frozen.sectors()),
                      frozen.mtime()));
      return attr.withIdentity(attr.id(), attr.links(), Math.max(attr.ctime(), changes.changedAt));
    }
    Attr attr = newest.withContent(copy.size(), frozen.sectors(), frozen.mtime());
    return superseded ? attr.withIdentity(attr.id(), attr.links(), frozen.ctime()) : attr;
  }

  /** Takes note of the server's newest attributes. The caller holds the table's lock. */
  void compare(Attr attr, long attrDate) {
    if (diverged || failure != null) {
      superseded = true;
    } else if (base.sameContent(attr.version())) {
      frozen = attr;
      base = attr.version();
    } else if (attrDate > date && draft == null) {
      superseded = true;
    }
  }

  byte[] block(long block) {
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

  byte[] blockToSend(long block) {
    byte[] data = copy.sum(block);
    return data != null ? data : block(block);
  }

  private byte @Nullable [] spilled(long block) {
    try (Held held = Signals.lock(change)) {
      Draft changes = draft;
      if (!copy.isSpilled(block)) {
        return null;
      } else if (changes == null) {
        throw new FsException(Errno.ESTALE, "these bytes were merged into a newer version");
      }
      return changes.upload.readSpilled(block);
    }
  }

  /** Returns where the bytes went. After a failure the view never publishes. */
  long write(long offset, byte[] data, boolean append) {
    try (Held held = Signals.lock(change)) {
      long start = append ? copy.size() : offset;
      if (start > Limits.FILE_BYTES - data.length) {
        throw new FsException(Errno.EFBIG, "the file would be too large");
      }
      try {
        edit(append).write(start, data);
        return start;
      } catch (RuntimeException e) {
        throw fail(e);
      }
    }
  }

  void truncate(long size) {
    if (size > Limits.FILE_BYTES) {
      throw new FsException(Errno.EFBIG, "the file would be too large");
    }
    try (Held held = Signals.lock(change)) {
      zeroWithin(size, copy.size());
      edit(false).resize(size);
    }
  }

  /** Makes the file at least this long. */
  void extend(long size) {
    try (Held held = Signals.lock(change)) {
      if (size > copy.size()) {
        truncate(size);
      }
    }
  }

  void zeroWithin(long start, long limit) {
    try (Held held = Signals.lock(change)) {
      long end = Math.min(limit, copy.size());
      if (start >= end) {
        return;
      }
      Editor editor = edit(false);
      try {
        editor.zero(start, end);
      } catch (RuntimeException e) {
        throw fail(e);
      }
    }
  }

  /** Has attributes travel with the next publish. Returns false if none is due and none may be. */
  boolean fold(AttrChange attrs, boolean mayStartDraft) {
    try (Held held = Signals.lock(change)) {
      settleUnanswered();
      if (failure != null || (draft == null && !mayStartDraft)) {
        return false;
      }
      Draft changes = draft();
      changes.attrs.updateAndGet(folded -> folded.then(attrs));
      changes.changedAt = Posix.now();
      return true;
    }
  }

  /** Notes a change that the server has made already, so that no earlier folded one undoes it. */
  void overrideFolded(AttrChange made) {
    try (Held held = Signals.lock(change)) {
      Draft changes = draft;
      if (changes != null) {
        changes.attrs.updateAndGet(
            folded -> folded.without(made).then(AttrChange.ofTimes(made.atime(), made.mtime())));
      }
    }
  }

  /** Takes over a publish of an earlier process. */
  void resume(Note.Publish publish) {
    draft().resume(publish);
  }

  private Editor edit(boolean append) {
    requireSound();
    settleUnanswered();
    Draft changes = draft();
    changes.touch();
    changes.appendedFrom = append ? changes.appendedFrom : -1;
    lastWriteNanos = System.nanoTime();
    return new Editor(core, this, changes);
  }

  // Until we know what the server did with it, that publish must stay as it was sent.
  private void settleUnanswered() {
    Draft changes = draft;
    if (changes != null && changes.isUnanswered()) {
      publish();
    }
  }

  private Draft draft() {
    Draft changes = draft;
    if (changes == null) {
      copy.beginWork();
      changes = new Draft(core, this, copy);
      core.counters.unsent.incrementAndGet();
      draft = changes;
    }
    return changes;
  }

  /** Makes the changes a new version on the server, or throws and keeps them. */
  void publish() {
    requireSound();
    try (Held held = Signals.lock(change)) {
      requireSound();
      Draft changes = draft;
      if (changes == null || inode.deletedHere) {
        return;
      }
      core.counters.uploads.incrementAndGet();
      try {
        changes.publish((request, answer) -> published(changes, request, answer));
      } finally {
        core.counters.uploads.decrementAndGet();
      }
    }
  }

  private void published(Draft changes, Request.Publish request, Answer<Reply.Published> answer) {
    Reply.Published reply = answer.reply();
    boolean exact = reply.outcome() == Reply.Outcome.APPLIED && reply.version().stamp() != 0;
    if (exact) {
      download.drainDonor();
    }
    synchronized (copy) {
      copy.endWork(exact ? reply.id() : fileId, exact ? reply.version() : Version.NONE);
      if (exact) {
        download.close();
        fileId = reply.id();
        long hold = request.hold() != 0 ? request.hold() : core.nextNumber();
        download = new Download(core, copy, this::source, hold, request.hold() != 0, null);
        core.cache.promote(copy, reply.id());
      }
    }
    changes.close();
    core.counters.unsent.decrementAndGet();
    synchronized (core.lock) {
      frozen = describe(inode.last);
      draft = null;
      creator = 0;
      date = answer.date() - 1;
      base = exact ? reply.version() : base;
      diverged = !exact;
      superseded = !exact || (!inode.isUnborn() && reply.id() != inode.id);
      if (inode.isUnborn() && reply.id() != 0) {
        core.table.born(inode, reply.id());
      }
      core.table.withdrawUnborn(inode);
      core.table.recheck(inode);
    }
  }

  /** Notes the empty version with which an unborn file was made on the server. */
  void bornAs(Attr attr) {
    base = attr.version();
    fileId = attr.id();
    Draft changes = draft;
    if (changes != null) {
      // What has gone with it must not undo a later chmod or chown from elsewhere.
      changes.attrs.updateAndGet(folded -> folded.withoutOwnerAndModeOf(attr));
    }
  }

  /**
   * Moves to a newer version, unless there are changes. Returns whether it did.
   *
   * @param opener fetches that version, given the number under which to hold it
   */
  boolean advance(LongFunction<Optional<Answer<Reply.Opened>>> opener) {
    try (Held held = Signals.lock(change)) {
      if (draft != null || failure != null) {
        return false;
      }
      long hold = core.nextNumber();
      Optional<Answer<Reply.Opened>> answer = opener.apply(hold);
      if (answer.isEmpty()) {
        return false;
      }
      Reply.Opened opened = answer.get().reply();
      synchronized (copy) {
        download.close();
        copy.advance(opened.attr(), opened.changed(), opened.holes());
        fileId = opened.attr().id();
        download = new Download(core, copy, this::source, hold, opened.held(), null);
        download.accept(opened.firstBlock());
        core.cache.promote(copy, fileId);
      }
      synchronized (core.lock) {
        frozen = opened.attr();
        date = answer.get().date();
        base = frozen.version();
        diverged = false;
        superseded = false;
        core.table.recheck(inode);
      }
      return true;
    }
  }

  boolean isSound() {
    return failure == null;
  }

  void requireSound() {
    FsException cause = failure;
    if (cause != null) {
      throw cause;
    }
  }

  /** Bars the view from ever publishing, and sends new opens to the server's version. */
  FsException fail(RuntimeException cause) {
    FsException error =
        cause instanceof FsException known ? known : new FsException(Errno.EIO, cause.toString());
    synchronized (core.lock) {
      if (failure == null) {
        // A program would take EINTR as a reason to try again.
        failure =
            error.is(Errno.EINTR) ? new FsException(Errno.EIO, "a write was interrupted") : error;
        LOG.warn("{} will not be published: {}", ref().path(), error.getMessage());
      }
      withdraw();
    }
    return error;
  }

  /** Sends new opens to the server's version, until a publish succeeds. */
  void withdraw() {
    synchronized (core.lock) {
      superseded = true;
      core.table.recheck(inode);
    }
  }

  /** Whether there are changes that no close has yet reported a failure for. */
  boolean awaitsPublish() {
    Draft changes = draft;
    return changes != null && failure == null && changes.lastFailure == null;
  }

  /** Secures unsent changes when the mount ends with the file open. */
  void keepIfIdle() {
    Draft changes = draft;
    if (changes != null && !inode.deletedHere && change.tryLock()) {
      try {
        changes.keep("the mount ended before the file was closed");
      } finally {
        change.unlock();
      }
    }
  }

  /** Ends the view, after its last user. Changes that are still unsent are kept. */
  void close() {
    Draft changes = draft;
    if (changes == null) {
      download.drainDonor();
    }
    download.close();
    boolean worthless =
        inode.deletedHere
            || changes == null
            || (changes.upload.written.isEmpty() && copy.size() == 0);
    if (changes != null) {
      if (!worthless) {
        FsException cause = failure != null ? failure : changes.lastFailure;
        changes.keep(cause == null ? "it could not be published" : cause.getMessage());
        LOG.warn(
            core.cache.isEnabled()
                ? "unpublished work for {} is kept; see 'larder recover'"
                : "unpublished work for {} is lost, since there is no cache",
            ref().path());
      }
      changes.close();
      core.counters.unsent.decrementAndGet();
    }
    if (inode.deletedHere) {
      core.cache.evict(fileId);
    }
    core.cache.release(copy, worthless);
  }
}
