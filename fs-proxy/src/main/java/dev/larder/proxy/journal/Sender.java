package dev.larder.proxy.journal;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Text;
import dev.larder.protocol.Threads;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Marks;
import dev.larder.protocol.wire.Capability;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Link;
import dev.larder.proxy.remote.Remote;
import dev.larder.proxy.remote.Signals;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.locks.ReentrantLock;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Sends the journal to the server, one batch at a time, and settles each answer. */
public final class Sender implements Held {
  /** Hears each answer under the journal's lock, before the batch's entries end. */
  public interface Listener extends FileGroups.Mount, Comebacks.Mount {
    void answered(List<Logged> entries, Answer<Reply.Applied> answer);
  }

  private static final Logger LOG = LoggerFactory.getLogger(Sender.class);

  /** A batch leaves after so long a pause in the changes. Each costs syncs on both sides. */
  private static final long GATHER_MILLIS = 10;

  private static final int MOST_GATHERINGS = 10;

  private static final long POLL_MILLIS = 50;
  private static final long FIRST_PAUSE_MILLIS = 1000;
  private static final long LONGEST_PAUSE_MILLIS = 16_000;

  private static final int STAGE_TRIES = 3;
  private static final Answer<Reply.Applied> NOTHING_APPLIED =
      new Answer<>(new Reply.Applied(Facts.NONE, List.of(), List.of(), List.of(), false), 0);

  /** Offline, the journal is compacted at most this often, and in a twentieth of the time. */
  private static final long COMPACTING_NANOS = 1_000_000_000;

  private static final int COMPACTING_SHARE = 20;

  private final Journal journal;
  private final Remote remote;
  private @Nullable Listener listener;
  private final FileGroups groups;
  private final StagedUploads uploads;
  private final CopiedJournal copied;
  private final Comebacks comebacks;

  /** Held while a batch is under way. It comes before the journal's lock. */
  private final ReentrantLock turn = new ReentrantLock();

  @GuardedBy("journal.lock")
  private long retryAt;

  @GuardedBy("journal.lock")
  private long retriedThrough;

  @GuardedBy("journal.lock")
  private long pause = FIRST_PAUSE_MILLIS;

  /** Up to this entry no delegation has kept other mounts out, so the changes may meet theirs. */
  @GuardedBy("journal.lock")
  private long unguardedThrough;

  /** Whether changes have piled up in an absence, and are compacted before the next batch. */
  @GuardedBy("journal.lock")
  private boolean compactsFirst;

  /** Whether another copy of the cache may have used the journal since the server last answered. */
  private volatile boolean mayBeOvertaken;

  /** The last entry of an earlier process. Another copy may have sent it, so it stays apart. */
  @GuardedBy("journal.lock")
  private long inheritedThrough;

  @GuardedBy("journal.lock")
  private long compactedThrough;

  /**
   * The last entry at the last {@link #makeRoom}, which has nothing to gain until another comes.
   */
  @GuardedBy("journal.lock")
  private long forcedThrough;

  @GuardedBy("journal.lock")
  private long nextCompaction = System.nanoTime();

  /** Why no batch can be sent at all, if that is not just a lost link. */
  private volatile @Nullable FsException stall;

  private volatile boolean closed;
  private volatile boolean isStepped;

  public Sender(Journal journal, Remote remote) {
    this.journal = journal;
    this.remote = remote;
    copied = new CopiedJournal(journal, remote);
    comebacks = new Comebacks(journal, (entry, cause) -> refuse(entry, cause, false));
    uploads = new StagedUploads(journal.segments, remote);
    groups = new FileGroups(journal, remote, (entry, cause) -> refuse(entry, cause, false));
  }

  /** Call it once, before anything is sent. */
  public void listen(Listener only) {
    listener = only;
  }

  public void start() {
    Threads.start(
        "journal",
        () -> {
          while (!closed) {
            Threads.runLogged("sending the journal", this::step);
          }
        });
  }

  /**
   * For a simulation: from now on the sender works only while someone waits for the journal, so
   * that the time of day decides nothing.
   */
  public void runInSteps(int changesPerBatch) {
    isStepped = true;
    journal.mostInBatch = changesPerBatch;
  }

  private void step() {
    boolean due = awaitWork();
    turn.lock();
    try {
      if (due && !closed) {
        sendOrBranch();
      } else if (!closed
          && !isStepped
          && (!remote.isConnected() || journal.segments.hasUnneeded())) {
        compactIfOffline();
        syncQuietly();
      }
    } catch (FsException e) {
      noteFailure(e);
    } catch (RuntimeException | Error e) {
      noteFailure(new FsException(Errno.EIO, e.toString()));
      throw e;
    } finally {
      turn.unlock();
    }
  }

  // A sync that a program waits for tries again, and reports the error if it lasts.
  private void syncQuietly() {
    try {
      journal.segments.sync();
    } catch (FsException e) {
      LOG.debug("cannot sync the journal: {}", e.getMessage());
    }
  }

  private void compactIfOffline() {
    synchronized (journal.lock) {
      long start = System.nanoTime();
      // Not sooner than needed: a rolled-back machine must not merge what it has sent into new
      // work.
      if (unguardedThrough == Long.MAX_VALUE
          && journal.capacity.isLarge()
          && compactedThrough != journal.last()
          && start - nextCompaction >= 0) {
        journal.rewriter.compact(false, inheritedThrough);
        compactedThrough = journal.last();
        nextCompaction = start + COMPACTING_NANOS + COMPACTING_SHARE * (System.nanoTime() - start);
      }
    }
  }

  /** Leaves out what this process has overwritten or undone, as soon as no batch is under way. */
  @SuppressWarnings("GuardedBy") // betweenBatches takes the lock.
  public void compact() {
    betweenBatches(() -> journal.rewriter.compact(true, inheritedThrough));
  }

  /** Frees all the room that compacting can, as soon as no batch is under way. */
  @SuppressWarnings("GuardedBy") // betweenBatches takes the lock.
  public void makeRoom() {
    betweenBatches(
        () -> {
          if (forcedThrough != journal.last()) {
            journal.rewriter.compact(true, 0);
            forcedThrough = journal.last();
          }
        });
  }

  /** Call it once the journal is loaded. */
  public void inherit() {
    synchronized (journal.lock) {
      inheritedThrough = journal.last();
    }
    noteAbsence();
  }

  /** Says that others have been free to change what the changes so far concern. */
  public void noteAbsence() {
    synchronized (journal.lock) {
      unguardedThrough = Math.max(unguardedThrough, journal.last());
      compactsFirst = true;
      mayBeOvertaken |= journal.id() != 0;
    }
  }

  /** The last entry that was logged without a delegation, or whose delegation has lapsed. */
  public long lastUnguarded() {
    synchronized (journal.lock) {
      return Math.min(unguardedThrough, journal.last());
    }
  }

  /** Says whether changes are logged without delegations from now on. */
  public void setUnguarded(boolean unguarded) {
    synchronized (journal.lock) {
      compactsFirst |= unguarded;
      mayBeOvertaken |= unguarded;
      unguardedThrough = unguarded ? Long.MAX_VALUE : journal.last();
    }
  }

  private boolean awaitWork() {
    synchronized (journal.lock) {
      if (isStepped && !journal.isAwaited()) {
        Threads.waitOn(journal.lock, FIRST_PAUSE_MILLIS);
        return false;
      }
      if (journal.isDrained() || !remote.isConnected() || (stall != null && !journal.isAwaited())) {
        Threads.waitOn(journal.lock, journal.live.isEmpty() ? FIRST_PAUSE_MILLIS : POLL_MILLIS);
      }
      if (journal.live.isEmpty() || !remote.isConnected()) {
        return false;
      }
      // Refused changes come first in the journal. If each retry began before the last had ended,
      // a slow link would never get to the changes behind them.
      boolean retries =
          retryAt != 0
              && remote.clock().millis() >= retryAt
              && (stall != null || journal.hasSent(retriedThrough));
      if (retries) {
        retryAt = 0;
        retriedThrough = journal.last();
        journal.retryRefused();
      }
      long seen = -1;
      for (int waits = 0;
          waits < MOST_GATHERINGS
              && seen != journal.last()
              && !journal.isDrained()
              && !journal.isUrgent();
          waits++) {
        seen = journal.last();
        Threads.waitOn(journal.lock, GATHER_MILLIS);
      }
      return !journal.isDrained() && (stall == null || retries || journal.isAwaited());
    }
  }

  private void noteFailure(FsException cause) {
    if (cause.is(Errno.ENOTCONN, Errno.EUSERS)) {
      Threads.sleep(GATHER_MILLIS);
      return;
    }
    if (stall == null) {
      LOG.warn("cannot send the pending changes: {}", cause.getMessage());
    }
    synchronized (journal.lock) {
      stall = cause;
      scheduleRetry();
      journal.waiters.fail(cause);
    }
  }

  /** Has the refused changes tried again now. */
  public void retry() {
    synchronized (journal.lock) {
      journal.retryRefused();
    }
  }

  /** Runs an action while no batch is under way. */
  void betweenBatches(Runnable action) {
    try (Held held = Signals.lock(turn)) {
      synchronized (journal.lock) {
        action.run();
      }
    }
  }

  public @Nullable FsException stall() {
    return stall;
  }

  private void sendOrBranch() {
    try {
      sendNext();
    } catch (FsException e) {
      if (!Marks.isOvertaken(e)) {
        throw e;
      }
      copied.branch(requireNonNull(listener));
      stall = null;
    }
  }

  private void sendNext() {
    if (!remote.speaksWriteBack()) {
      throw remote.isConnected()
          ? new FsException(Errno.EOPNOTSUPP, "the server is too old for write-back: upgrade it")
          : new FsException(Errno.ENOTCONN, "not connected");
    }
    if (mayBeOvertaken && journal.hasUnanswered()) {
      copied.thawIfUnseen();
    }
    if (mayBeOvertaken && !journal.hasUnanswered()) {
      copied.check();
      mayBeOvertaken = false;
    }
    comebacks.bringBack(requireNonNull(listener));
    Batch batch;
    boolean isUnguarded;
    synchronized (journal.lock) {
      isUnguarded = !journal.hasSent(unguardedThrough);
      if (compactsFirst && !journal.hasUnanswered()) {
        compactsFirst = false;
        // Changes under a delegation are promised to arrive in order, and compacting reorders.
        if (isUnguarded) {
          journal.rewriter.compact(true, 0);
        }
      }
      Batch next = Batch.next(journal);
      batch = journal.isAwaited() ? next : next.withoutLastNewFile();
    }
    if (isUnguarded
        && !batch.isFrozen()
        && groups.separate(batch.entries(), requireNonNull(listener))) {
      return;
    }
    List<Coalescer.Planned> plan = batch.entries().isEmpty() ? null : planOrRefuse(batch);
    if (plan != null && plan.isEmpty() && !batch.isFrozen()) {
      // A power loss must not bring back only the first of two changes that undo each other.
      journal.segments.sync();
      synchronized (journal.lock) {
        requireNonNull(listener).answered(batch.entries(), NOTHING_APPLIED);
        noteSuperseded(batch, plan);
        journal.endUnsent(batch.entries());
        tellSuperseded();
        stall = null;
      }
    } else if (plan != null) {
      send(batch, plan);
    }
  }

  private void send(Batch batch, List<Coalescer.Planned> plan) {
    List<Change> changes = uploads.assignStages(plan);
    // A batch that was sent before may have been applied, and then needs no stages.
    if ((!batch.isFrozen() || uploads.hasBegun()) && !uploadOrRefuse(batch, plan, changes)) {
      return;
    }
    if (!batch.isFrozen()) {
      synchronized (journal.lock) {
        journal.freeze(batch);
      }
    }
    journal.segments.sync();
    for (int tries = 0; tries < STAGE_TRIES; tries++) {
      Request.Batch request =
          new Request.Batch(
              journal.id(), batch.number(), batch.known(), ConflictList.HOST, changes);
      Request.BatchFrom based = new Request.BatchFrom(request, batch.basesOf(plan));
      Answer<Reply.Applied> answer = Link.join(remote.send(Request.Lane.DEMAND, based));
      uploads.dropAll();
      if (!answer.reply().needsStage()) {
        settle(batch, plan, answer);
        return;
      }
      changes = uploads.assignStages(plan);
      changes.forEach(uploads::fill);
    }
    throw new FsException(Errno.EIO, "the server keeps losing the upload");
  }

  /** Returns null if an entry can no longer be read. */
  private @Nullable List<Coalescer.Planned> planOrRefuse(Batch batch) {
    List<Line.Entry> lines = new ArrayList<>();
    for (Logged entry : batch.entries()) {
      try {
        lines.add(
            new Line.Entry(
                entry.sequence,
                entry.known,
                entry.size < 0
                    ? entry.change
                    : entry.change.withContent(journal.segments.patchOf(entry)),
                entry.pieces,
                entry.endsFile));
      } catch (FsException e) {
        keepBack(batch, List.of(entry), e);
        return null;
      }
    }
    return Coalescer.coalesce(lines);
  }

  /** Returns false if the content of a change could not be staged. */
  private boolean uploadOrRefuse(Batch batch, List<Coalescer.Planned> plan, List<Change> changes) {
    for (int i = 0; i < plan.size(); i++) {
      try {
        uploads.fill(changes.get(i));
      } catch (FsException e) {
        if (e.is(Errno.ENOTCONN, Errno.EUSERS)) {
          throw e;
        }
        uploads.dropAll();
        keepBack(batch, batch.sourcesOf(plan.get(i)), e);
        return false;
      }
    }
    return true;
  }

  /** Refuses entries that this side cannot send. A frozen batch can only go whole, so it stalls. */
  private void keepBack(Batch batch, List<Logged> entries, FsException cause) {
    if (batch.isFrozen()) {
      throw cause;
    }
    synchronized (journal.lock) {
      entries.forEach(entry -> refuse(entry, cause, false));
    }
  }

  private void settle(Batch batch, List<Coalescer.Planned> plan, Answer<Reply.Applied> answer) {
    synchronized (journal.lock) {
      for (Reply.Deviated deviation : answer.reply().deviations()) {
        if (deviation.index() < 0 || deviation.index() >= plan.size()) {
          throw new FsException(Errno.EPROTO, "the server answered a change that was not sent");
        }
      }
      for (Reply.Deviated deviation : comebacks.putOff(batch, plan, answer.reply().deviations())) {
        if (!ConflictList.undoesRename(deviation)) {
          note(deviation, plan.get(deviation.index()), batch, answer.reply());
        }
      }
      journal.conflicts.follow(
          plan.stream().map(Coalescer.Planned::change).toList(), answer.reply().deviations());
      groups.answered(
          answer.reply().files(),
          unguardedThrough != Long.MAX_VALUE && journal.hasSent(unguardedThrough));
      requireNonNull(listener)
          .answered(
              batch.entries().stream().filter(it -> it.stage != Logged.Stage.UNSENT).toList(),
              answer);
      noteSuperseded(batch, plan);
      batch.entries().stream().filter(Logged::isBeingSent).toList().forEach(journal::end);
      journal.finishBatch(answer.reply().files());
      tellSuperseded();
      stall = null;
      pause = retryAt == 0 && journal.live.isEmpty() ? FIRST_PAUSE_MILLIS : pause;
    }
  }

  // Changes under a delegation leave too soon for a backup to be likely to have them.
  @GuardedBy("journal.lock")
  private void noteSuperseded(Batch batch, List<Coalescer.Planned> plan) {
    if (!journal.hasSent(unguardedThrough)) {
      journal.superseded.add(batch.entries(), plan.stream().map(Coalescer.Planned::change));
    }
  }

  @GuardedBy("journal.lock")
  private void tellSuperseded() {
    List<Long> marks = journal.live.isEmpty() ? journal.superseded.take() : List.of();
    if (!marks.isEmpty() && remote.has(Capability.JOURNAL_HISTORY)) {
      Threads.letRun(
          remote.send(Request.Lane.CONTROL, new Request.Superseded(journal.id(), marks)));
    }
  }

  @GuardedBy("journal.lock")
  private void note(
      Reply.Deviated deviation, Coalescer.Planned planned, Batch batch, Reply.Applied reply) {
    String message = Text.printable(deviation.message());
    switch (deviation.kind()) {
      case REFUSED -> {
        int errno = Errno.orEio(deviation.errno());
        batch
            .sourcesOf(planned)
            .forEach(entry -> refuse(entry, new FsException(errno, message), false));
      }
      case BLOCKED ->
          batch.sourcesOf(planned).forEach(entry -> refuse(entry, journal.firstRefusal(), true));
      case CONFLICT -> journal.conflicts.copied(planned.change(), deviation.path(), reply);
      case YIELDED -> journal.conflicts.gaveWay(planned.change(), message);
    }
  }

  private void refuse(Logged entry, FsException cause, boolean onlyWaits) {
    synchronized (journal.lock) {
      if (entry.refusal == null && !onlyWaits) {
        LOG.warn(
            "a change of {} is refused, and kept; see 'larder recover': {}",
            entry.change.place().path(),
            cause.getMessage());
      }
      journal.refuse(entry, cause, onlyWaits);
      scheduleRetry();
    }
  }

  private void scheduleRetry() {
    synchronized (journal.lock) {
      if (retryAt == 0) {
        retryAt = remote.clock().millis() + pause;
        pause = Math.min(LONGEST_PAUSE_MILLIS, 2 * pause);
      }
    }
  }

  /** Ends the journal if nothing is pending, and else makes it durable for the next mount. */
  @Override
  public void close() {
    closed = true;
    long id;
    synchronized (journal.lock) {
      id = journal.deleteIfEmpty();
      journal.lock.notifyAll();
    }
    if (id != 0) {
      Threads.letRun(remote.send(Request.Lane.CONTROL, new Request.DropJournal(id)));
    } else {
      journal.segments.sync();
    }
  }
}
