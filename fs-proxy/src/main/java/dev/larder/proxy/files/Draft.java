package dev.larder.proxy.files;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Sealed;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Remote;
import dev.larder.proxy.remote.Signals;
import java.nio.file.Path;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.BiConsumer;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** A view's changes since its last publish. Guarded by the view's lock for changes. */
final class Draft {
  private static final Logger LOG = LoggerFactory.getLogger(Draft.class);
  private static final String BOOT = Posix.bootId();
  private static final String NEVER_CLOSED = "the mount ended before the file was closed";
  private static final int TRIES = 4;

  private final Core core;
  private final View view;
  private final Copy copy;

  final Upload upload;

  /** Where the additions begin while the file has only been appended to; else -1. */
  long appendedFrom;

  /** What the publish will set. A recall trims it without the lock. */
  final AtomicReference<AttrChange> attrs = new AtomicReference<>(AttrChange.NONE);

  volatile long changedAt = Posix.now();
  boolean underLock;

  /** Why the last publish failed, unless the file has been written since. */
  @Nullable FsException lastFailure;

  private Request.@Nullable Op op;

  /** A publish that the server may or may not have applied. */
  private Request.@Nullable Publish unanswered;

  private @Nullable Ranges notedAbsent;

  Draft(Core core, View view, Copy copy) {
    this.core = core;
    this.view = view;
    this.copy = copy;
    upload = new Upload(core, view, copy);
    appendedFrom = copy.size();
  }

  static boolean canResume(Note.Publish publish) {
    return publish.boot().equals(BOOT);
  }

  /** Takes over a publish of an earlier process. */
  void resume(Note.Publish publish) {
    op = publish.op();
    upload.written.addAll(publish.written());
    upload.zeroed.addAll(publish.zeroed());
    appendedFrom = publish.appendedFrom();
    attrs.set(publish.attrs());
    underLock = publish.underLock();
  }

  void touch() {
    changedAt = Posix.now();
    attrs.updateAndGet(folded -> folded.then(AttrChange.ofTimes(AttrChange.KEEP_TIME, changedAt)));
    underLock |= core.holdsLocks;
    lastFailure = null;
  }

  AttrChange attrs() {
    return requireNonNull(attrs.get());
  }

  boolean isUnanswered() {
    return unanswered != null;
  }

  /** Rewrites the note if it does not exist, or calls some of these bytes absent. */
  void noteChange(long start, long end) {
    if (notedAbsent == null
        || !notedAbsent.within(start / Blocks.SIZE, Blocks.count(end)).isEmpty()) {
      note();
    }
  }

  void note() {
    writeNote(NEVER_CLOSED, Optional.empty(), false);
  }

  /** Makes the work durable for {@code larder recover}. */
  void keep(String reason) {
    try {
      copy.sync();
      writeNote(reason, Optional.empty(), true);
    } catch (FsException e) {
      LOG.warn("cannot secure the unsent work for {}: {}", view.ref().path(), e.getMessage());
    }
  }

  /** Publishes, and hands the reply on before anything else can happen to the file's name. */
  void publish(BiConsumer<Request.Publish, Answer<Reply.Published>> done) {
    try {
      for (int tries = 0; tries < TRIES; tries++) {
        if (attempt(done)) {
          return;
        }
      }
      throw new FsException(Errno.EIO, "the server keeps losing the upload");
    } catch (FsException e) {
      // A program that is killed in a slow close has still closed: the release finishes the job.
      lastFailure = e.is(Errno.EINTR) && core.remote.isAnswering() ? null : e;
      if (!Remote.isUnanswered(e)) {
        unanswered = null;
        endOperation();
      }
      keep(e.getMessage());
      throw e;
    }
  }

  private boolean attempt(BiConsumer<Request.Publish, Answer<Reply.Published>> done) {
    Request.Op number = op != null ? op : core.remote.operations().begin();
    op = number;
    Request.Publish earlier = unanswered;
    Request.Patch patch;
    if (earlier != null) {
      patch = earlier.patch();
    } else {
      notePublish(number);
      patch = upload.finish(view.base, appendedFrom);
    }
    Reply.Outcome outcome;
    try (Held commit = Signals.lock(view.inode.commit)) {
      if (view.inode.deletedHere) {
        return true;
      }
      long hold = copy.isComplete() ? 0 : core.nextNumber();
      Note.Publish plan = plan(number);
      Request.Publish request =
          earlier != null
              ? earlier
              : new Request.Publish(
                  number,
                  view.ref(),
                  plan.directory(),
                  plan.exclusive(),
                  patch,
                  plan.attrs(),
                  hold,
                  underLock);
      Answer<Reply.Published> answer =
          core.remote.call(
              Request.Lane.DEMAND,
              request,
              () -> {
                view.requireSound();
                unanswered = request;
              });
      unanswered = null;
      outcome = answer.reply().outcome();
      if (outcome != Reply.Outcome.NEEDS_WHOLE && outcome != Reply.Outcome.NEEDS_STAGE) {
        done.accept(request, answer);
        return true;
      }
    }
    if (outcome == Reply.Outcome.NEEDS_WHOLE) {
      upload.coverAll();
    } else {
      upload.restart();
    }
    return false;
  }

  private Note.Publish plan(Request.Op number) {
    synchronized (core.lock) {
      Inode inode = view.inode;
      Place place = inode.isUnborn() ? core.table.placeOf(inode) : null;
      return new Note.Publish(
          number,
          BOOT,
          place == null ? 0 : place.directory().id,
          inode.exclusive,
          underLock,
          upload.written,
          upload.zeroed,
          appendedFrom,
          inode.isUnborn() ? Births.attrsOf(inode.last).then(attrs()) : attrs());
    }
  }

  private void notePublish(Request.Op number) {
    Note.Publish plan = plan(number);
    // The note has little room in the budget. Without the plan the work is kept, not finished.
    boolean fits = plan.written().rangeCount() + plan.zeroed().rangeCount() <= 200;
    try {
      writeNote(
          "the mount ended while the file was being published",
          fits ? Optional.of(plan) : Optional.empty(),
          false);
    } catch (FsException e) {
      LOG.debug("publishing without a note: {}", e.getMessage());
    }
  }

  private void writeNote(String reason, Optional<Note.Publish> publish, boolean durable) {
    Ranges absent = copy.absent();
    if (core.cache.isEnabled()) {
      Note note =
          new Note(view.ref(), view.base, absent, copy.hasSpilled(), changedAt, reason, publish);
      Path file = core.cache.directory().note(copy.id());
      if (durable) {
        Disk.replace(file, Sealed.seal(note), true);
      } else {
        // One write is atomic against a kill, and a rename over a file would make ext4 flush it.
        try (Fd fd = Fd.open(file, Posix.O_WRONLY | Posix.O_CREAT)) {
          fd.write(0, Sealed.seal(note));
        }
      }
    }
    notedAbsent = absent;
  }

  /** Gives back the stage and the operation's slot. */
  void close() {
    upload.abandon();
    endOperation();
  }

  private void endOperation() {
    if (op != null) {
      core.remote.operations().end(op);
      op = null;
    }
  }
}
