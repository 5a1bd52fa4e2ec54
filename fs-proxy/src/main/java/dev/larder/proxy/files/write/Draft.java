package dev.larder.proxy.files.write;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Digest;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Ref;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.CopyDigests;
import dev.larder.proxy.cache.SavedBase;
import dev.larder.proxy.files.Counters;
import dev.larder.proxy.files.Note;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.ViewState;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Remote;
import dev.larder.proxy.remote.Signals;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.BiConsumer;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;

/** A view's changes since its last publish. Guarded by the view's change lock. */
public final class Draft implements ViewState.Changes {
  private static final String BOOT = Posix.bootId();
  private static final int TRIES = 4;

  private final Remote remote;
  private final InodeTable table;
  private final Counters counters;
  private final BooleanSupplier holdsLocks;
  private final ViewState view;
  private final DraftSource source;
  private final Editor editor;
  private final Upload upload;
  private final WorkNote note;
  private final DeferredMake make;
  private final BiConsumer<Request.Op, Optional<byte[]>> replacedUnseen;

  /** What the publish will set. A recall trims it without the lock. */
  private final AtomicReference<AttrChange> attrs = new AtomicReference<>(AttrChange.NONE);

  /** Where the additions begin while the file has only been appended to; else -1. */
  private long appendedFrom;

  /** Of the content before the first change; null until that. */
  private @Nullable Digest base;

  private boolean underLock;
  private Runnable whenClosed = () -> {};

  /** Why the last publish failed, unless the file has been written since. */
  private volatile @Nullable FsException lastFailure;

  private Request.@Nullable Op op;

  /** A publish that the server may or may not have applied. */
  private volatile Request.@Nullable Publish unanswered;

  Draft(
      Remote remote,
      InodeTable table,
      Counters counters,
      BooleanSupplier holdsLocks,
      ViewState view,
      DraftSource source,
      Editor editor,
      Upload upload,
      WorkNote note,
      BiConsumer<Request.Op, Optional<byte[]>> replacedUnseen) {
    this.replacedUnseen = replacedUnseen;
    this.remote = remote;
    this.table = table;
    this.counters = counters;
    this.holdsLocks = holdsLocks;
    this.view = view;
    this.source = source;
    this.editor = editor;
    this.upload = upload;
    this.note = note;
    make = new DeferredMake(remote, table, view, source);
    appendedFrom = view.copy.size();
  }

  /** Whether the work's pages can be trusted: they were not synced, so not after a reboot. */
  public static boolean canResume(Note.Publish publish) {
    return publish.boot().equals(BOOT);
  }

  /** Takes over a publish of an earlier process. */
  public void resume(Note.Publish publish) {
    op = publish.op();
    base = Digest.NONE;
    upload.resume(publish.written(), publish.zeroed());
    appendedFrom = publish.appendedFrom();
    attrs.set(publish.attrs());
    underLock = publish.underLock();
  }

  @Override
  public AttrChange attrs() {
    return requireNonNull(attrs.get());
  }

  @Override
  public long changedAt() {
    return note.changedAt();
  }

  /** Notes that the content is about to change, and returns the means to change it. */
  public Editor edit(boolean append) {
    if (base == null) {
      // Online an append needs no digest. Offline, only a file's first change is worth a slow one.
      boolean isOffline = table.overlay.isOffline();
      long most =
          CopyDigests.most(
              isOffline && !table.overlay.isRewritten(view.inode) && view.inode.isOnServer());
      base = append && !isOffline ? Digest.NONE : CopyDigests.of(view.copy, most);
    }
    long now = note.touch();
    attrs.updateAndGet(earlier -> earlier.then(AttrChange.ofTimes(AttrChange.KEEP_TIME, now)));
    underLock |= holdsLocks.getAsBoolean();
    lastFailure = null;
    appendedFrom = append ? appendedFrom : -1;
    return editor;
  }

  /** Has the publish set these attributes too. */
  public void addAttrs(AttrChange change) {
    attrs.updateAndGet(earlier -> earlier.then(change));
    note.touch();
  }

  /** Notes a change that the server has made already, so that the publish does not undo it. */
  public void attrsSetOnServer(AttrChange made) {
    attrs.updateAndGet(
        earlier -> earlier.without(made).then(AttrChange.ofTimes(made.atime(), made.mtime())));
  }

  /** The server has made the deferred file. What went with it must not undo a later chmod. */
  public void madeOnServer(Attr attr) {
    attrs.updateAndGet(earlier -> earlier.withoutOwnerAndModeOf(attr));
  }

  /** Where the additions begin if the file has only been appended to; else -1. */
  public long appendedFrom() {
    return appendedFrom;
  }

  /**
   * Of the content that the changes were made to; none if that is not known, or was empty and new.
   */
  public Digest baseDigest() {
    return base == null || (base.size() == 0 && view.inode.isLocalOnly()) ? Digest.NONE : base;
  }

  public boolean isUnderLock() {
    return underLock;
  }

  public long changedBytes() {
    return upload.written().total();
  }

  /** Whether a publish has been begun, and may have been applied. */
  public boolean hasBeenSent() {
    return op != null;
  }

  public DeferredMake make() {
    return make;
  }

  /** Puts the version that the changes were made to back into the cache, as far as it can. */
  public void restoreBase() {
    editor.base().restore();
  }

  /** The version that the changes were made to. */
  public SavedBase base() {
    return editor.base();
  }

  public boolean isUnanswered() {
    return unanswered != null;
  }

  public @Nullable FsException lastFailure() {
    return lastFailure;
  }

  /** Whether it holds no bytes that would be worth keeping. */
  public boolean isEmpty() {
    return upload.written().isEmpty() && view.copy.size() == 0;
  }

  /** A block that is only in the server's stage. */
  public byte[] readSpilled(long block) {
    return upload.readSpilled(block);
  }

  /** Makes the work durable for {@code larder recover}. */
  public void keep(String reason) {
    note.keep(reason);
  }

  /** Publishes, and hands the reply on before anything else can happen to the file's name. */
  public void publish(
      Runnable awaitTurn, BiConsumer<Request.Publish, Answer<Reply.Published>> done) {
    counters.uploads.incrementAndGet();
    try {
      awaitTurn.run();
      for (int tries = 0; tries < TRIES; tries++) {
        if (attempt(done)) {
          return;
        }
      }
      throw new FsException(Errno.EIO, "the server keeps losing the upload");
    } catch (FsException e) {
      // A program that is killed in a slow close has still closed: the release finishes the job.
      lastFailure = e.is(Errno.EINTR) && remote.isAnswering() ? null : e;
      if (!Remote.isUnanswered(e)) {
        unanswered = null;
        endOperation();
      }
      keep(e.getMessage());
      throw e;
    } finally {
      counters.uploads.decrementAndGet();
    }
  }

  private boolean attempt(BiConsumer<Request.Publish, Answer<Reply.Published>> done) {
    Request.Op number = op != null ? op : remote.operations().begin();
    op = number;
    Request.Publish earlier = unanswered;
    Request.Patch patch;
    if (earlier != null) {
      patch = earlier.patch();
    } else {
      note.publishing(plan(number), table.shownIfKnown(view));
      patch = upload.finish(view.base(), appendedFrom);
    }
    Reply.Outcome outcome;
    try (Held commit = Signals.lock(view.inode.commit)) {
      if (view.inode.isRemoved()) {
        return true;
      }
      make.settle();
      Request.Publish request = earlier != null ? earlier : request(plan(number), patch);
      try (Held times = table.holdTimes(view.inode)) {
        Answer<Reply.Published> answer =
            remote.call(
                Request.Lane.DEMAND,
                withBase(request),
                () -> {
                  source.requireSound();
                  unanswered = request;
                });
        unanswered = null;
        outcome = answer.reply().outcome();
        if (outcome == Reply.Outcome.REPLACED_UNSEEN) {
          Optional<byte[]> base = editor.base().takeContent();
          done.accept(request, answer);
          replacedUnseen.accept(number, base);
          return true;
        } else if (outcome != Reply.Outcome.NEEDS_WHOLE && outcome != Reply.Outcome.NEEDS_STAGE) {
          done.accept(request, answer);
          return true;
        }
      }
    }
    if (outcome == Reply.Outcome.NEEDS_WHOLE) {
      upload.coverAll();
    } else {
      upload.restart();
    }
    return false;
  }

  private Request<Reply.Published> withBase(Request.Publish publish) {
    return baseDigest().size() > 0 ? new Request.PublishFrom(publish, baseDigest()) : publish;
  }

  private Request.Publish request(Note.Publish plan, Request.Patch patch) {
    long hold = view.copy.isComplete() ? 0 : remote.nextNumber();
    Ref file = table.ref(view.inode);
    // A deferred file may have been made during the upload, and so have a base now.
    Request.Patch based =
        new Request.Patch(
            view.base(),
            patch.size(),
            patch.stage(),
            patch.staged(),
            patch.inline(),
            patch.zeroed(),
            patch.appendedFrom());
    return new Request.Publish(
        plan.op(), file, plan.directory(), plan.exclusive(), based, plan.attrs(), hold, underLock);
  }

  private Note.Publish plan(Request.Op number) {
    Inode inode = view.inode;
    boolean isNew = inode.isLocalOnly();
    Inode directory = isNew ? table.parentOf(inode) : null;
    Attr attr = inode.attr();
    AttrChange initial =
        new AttrChange(
            attr.mode() & Mode.PERMISSIONS, attr.uid(), attr.gid(), attr.atime(), attr.mtime());
    return new Note.Publish(
        number,
        BOOT,
        directory == null ? 0 : directory.id(),
        inode.isExclusive(),
        underLock,
        upload.written(),
        upload.zeroed(),
        appendedFrom,
        isNew ? initial.then(attrs()) : attrs());
  }

  /** Has {@link #close} run this, in place of any earlier such action. */
  public void whenClosed(Runnable action) {
    whenClosed = action;
  }

  /** Gives back the stage, the operations' slots and the base's room. */
  public void close() {
    whenClosed.run();
    upload.abandon();
    endOperation();
    make.close();
    editor.base().close();
    counters.unsent.decrementAndGet();
  }

  private void endOperation() {
    if (op != null) {
      remote.operations().end(op);
      op = null;
    }
  }
}
