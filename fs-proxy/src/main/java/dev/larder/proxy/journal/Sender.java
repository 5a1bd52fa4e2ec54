package dev.larder.proxy.journal;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Text;
import dev.larder.protocol.Threads;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Link;
import dev.larder.proxy.remote.Remote;
import dev.larder.proxy.remote.Signals;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.locks.ReentrantLock;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Sends the journal to the server, one batch at a time, and settles each answer. */
public final class Sender implements Held {
  /** Hears each answer under the journal's lock, before the batch's entries end. */
  public interface Listener extends Databases.Mount {
    void answered(List<Logged> entries, Answer<Reply.Applied> answer);
  }

  private static final Logger LOG = LoggerFactory.getLogger(Sender.class);

  /** A batch leaves after so long a pause in the changes. Each costs syncs on both sides. */
  private static final long GATHER_MILLIS = 10;

  private static final int MOST_GATHERINGS = 10;

  private static final long POLL_MILLIS = 50;
  private static final long FIRST_PAUSE_MILLIS = 1000;
  private static final long LONGEST_PAUSE_MILLIS = 16_000;
  private static final int PIECES_IN_FLIGHT = 64;
  private static final int STAGE_TRIES = 3;

  /** Offline, the journal is compacted at most this often, and in a twentieth of the time. */
  private static final long COMPACTING_NANOS = 1_000_000_000;

  private static final int COMPACTING_SHARE = 20;

  private final Journal journal;
  private final Remote remote;
  private @Nullable Listener listener;
  private final Databases databases;

  /** Held while a batch is under way. It comes before the journal's lock. */
  private final ReentrantLock turn = new ReentrantLock();

  // Guarded by the journal's lock.

  private long retryAt;
  private long retriedThrough;
  private long pause = FIRST_PAUSE_MILLIS;

  /** The last entry that others may have got ahead of, since no delegation kept them out. */
  private long unguardedThrough;

  /** Whether the next batch follows an absence, after which changes have piled up. */
  private boolean compactsFirst;

  private long compactedThrough;
  private long nextCompaction = System.nanoTime();

  /** Why no batch can be sent at all, if that is not just a lost link. */
  private volatile @Nullable FsException stall;

  private volatile boolean closed;

  public Sender(Journal journal, Remote remote) {
    this.journal = journal;
    this.remote = remote;
    databases = new Databases(journal, (entry, cause) -> refuse(entry, cause, false));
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

  private void step() {
    boolean due = awaitWork();
    turn.lock();
    try {
      if (due && !closed) {
        sendNext(remote::send, remote.speaksWriteBack());
      } else if (!closed && (!remote.isConnected() || journal.segments.hasUnneeded())) {
        compactIfOffline();
        journal.segments.sync();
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

  private void compactIfOffline() {
    synchronized (journal.lock) {
      long start = System.nanoTime();
      if (unguardedThrough == Long.MAX_VALUE
          && compactedThrough != journal.last()
          && start - nextCompaction >= 0) {
        journal.rewriter.compact(false);
        compactedThrough = journal.last();
        nextCompaction = start + COMPACTING_NANOS + COMPACTING_SHARE * (System.nanoTime() - start);
      }
    }
  }

  /** Leaves out what has been overwritten or undone, as soon as no batch is under way. */
  public void compact() {
    betweenBatches(() -> journal.rewriter.compact(true));
  }

  /** Says that others have been free to change what the changes so far concern. */
  public void noteAbsence() {
    synchronized (journal.lock) {
      unguardedThrough = Math.max(unguardedThrough, journal.last());
      compactsFirst = true;
    }
  }

  /** Says whether changes are logged without delegations from now on. */
  public void setUnguarded(boolean unguarded) {
    synchronized (journal.lock) {
      compactsFirst |= unguarded;
      unguardedThrough = unguarded ? Long.MAX_VALUE : journal.last();
    }
  }

  private boolean awaitWork() {
    synchronized (journal.lock) {
      if (journal.isDrained() || !remote.isConnected() || (stall != null && !journal.isAwaited())) {
        Threads.waitOn(journal.lock, journal.live.isEmpty() ? FIRST_PAUSE_MILLIS : POLL_MILLIS);
      }
      if (journal.live.isEmpty() || !remote.isConnected()) {
        return false;
      }
      // Starting again before a slow pass has ended would never reach the later changes.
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
      journal.failWaiters(cause);
    }
  }

  /** Sends all that is pending over a new link, before the server lets other mounts go on. */
  public void resume(Link link) {
    turn.lock();
    try {
      // A mount that works offline may go on logging for ever.
      for (long through = journal.last(); !journal.hasSent(through); ) {
        sendNext(link::send, link.speaksWriteBack());
      }
    } catch (FsException e) {
      if (e.is(Errno.ENOTCONN)) {
        throw e;
      }
      noteFailure(e);
    } finally {
      turn.unlock();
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

  private void sendNext(Route route, boolean isUnderstood) {
    if (!isUnderstood) {
      throw remote.isConnected()
          ? new FsException(Errno.EOPNOTSUPP, "the server is too old for write-back: upgrade it")
          : new FsException(Errno.ENOTCONN, "not connected");
    }
    Journal.Batch batch;
    boolean isUnguarded;
    synchronized (journal.lock) {
      if (compactsFirst && !journal.hasUnanswered()) {
        compactsFirst = false;
        // Compacting changes the order, which is promised for what was done under a delegation.
        if (!journal.hasSent(unguardedThrough)) {
          journal.rewriter.compact(true);
        }
      }
      isUnguarded = !journal.hasSent(unguardedThrough);
      Journal.Batch next = journal.nextBatch();
      batch = journal.isAwaited() ? next : next.withoutLastNewFile();
    }
    if (isUnguarded
        && !batch.isFrozen()
        && databases.separate(route, batch.entries(), requireNonNull(listener))) {
      return;
    }
    List<Coalescer.Planned> plan = batch.entries().isEmpty() ? null : planOrStrand(batch);
    if (plan == null) {
      return;
    }
    // A batch that was sent before may have been applied, and then needs no stages.
    List<Change> changes = stageAll(route, batch, plan, !batch.isFrozen());
    if (changes == null) {
      return;
    }
    if (!batch.isFrozen()) {
      synchronized (journal.lock) {
        journal.freeze(batch);
      }
    }
    // Also for changes that cancel each other: a power loss must not bring back only the first.
    journal.segments.sync();
    if (plan.isEmpty()) {
      settle(
          batch,
          plan,
          new Answer<>(new Reply.Applied(Facts.NONE, List.of(), List.of(), List.of(), false), 0));
      return;
    }
    Journal.Batch frozen = new Journal.Batch(batch.number(), batch.known(), batch.entries(), true);
    for (int tries = 0; tries < STAGE_TRIES; tries++) {
      Request.Batch request =
          new Request.Batch(
              journal.segments.id(), batch.number(), batch.known(), Conflicts.HOST, changes);
      Answer<Reply.Applied> answer;
      try {
        answer = Route.join(route.send(Request.Lane.DEMAND, request));
      } finally {
        dropStages(changes);
      }
      if (!answer.reply().needsStage()) {
        settle(batch, plan, answer);
        return;
      }
      changes = requireNonNull(stageAll(route, frozen, plan, true));
    }
    throw new FsException(Errno.EIO, "the server keeps losing the upload");
  }

  /** Returns null if an entry can no longer be read. */
  private @Nullable List<Coalescer.Planned> planOrStrand(Journal.Batch batch) {
    List<Line.Entry> lines = new ArrayList<>();
    for (Logged entry : batch.entries()) {
      try {
        lines.add(journal.segments.read(entry.spot).entry().orElseThrow());
      } catch (FsException e) {
        setAside(batch, List.of(entry), e);
        return null;
      }
    }
    return Coalescer.coalesce(lines);
  }

  /** Keeps back entries that this side cannot send. A frozen batch can only go whole. */
  private void setAside(Journal.Batch batch, List<Logged> entries, FsException cause) {
    if (batch.isFrozen()) {
      throw cause;
    }
    synchronized (journal.lock) {
      entries.forEach(entry -> refuse(entry, cause, false));
    }
  }

  /** The changes with stages of their own. Returns null if one had to be kept back. */
  private @Nullable List<Change> stageAll(
      Route route, Journal.Batch batch, List<Coalescer.Planned> plan, boolean fill) {
    List<Change> changes = new ArrayList<>();
    for (Coalescer.Planned planned : plan) {
      Change change = planned.change();
      if (planned.pieces().isEmpty()) {
        changes.add(change);
        continue;
      }
      Request.Patch patch = change.content().orElseThrow();
      long stage = remote.nextNumber();
      changes.add(
          change.withContent(
              new Request.Patch(
                  patch.base(),
                  patch.size(),
                  stage,
                  patch.staged(),
                  patch.inline(),
                  patch.zeroed(),
                  patch.appendedFrom())));
      try {
        upload(
            route, stage, fill ? planned.pieces() : List.of(), change.kind() == Change.Kind.CREATE);
      } catch (FsException e) {
        dropStages(changes);
        if (e.is(Errno.ENOTCONN, Errno.EUSERS)) {
          throw e;
        }
        setAside(batch, sourcesOf(planned, batch), e);
        return null;
      }
    }
    return changes;
  }

  private void upload(Route route, long stage, List<Line.Spot> pieces, boolean forNewFile) {
    Deque<CompletableFuture<Answer<Reply.Done>>> inFlight = new ArrayDeque<>();
    int perRequest = Limits.CHUNK_BLOCKS;
    for (int first = 0; first < pieces.size(); first += perRequest) {
      List<Request.Extent> extents =
          pieces.subList(first, Math.min(pieces.size(), first + perRequest)).stream()
              .map(spot -> journal.segments.read(spot).piece().orElseThrow())
              .toList();
      inFlight.add(
          route.send(Request.Lane.BULK, new Request.Stage(stage, extents, forNewFile, false)));
      if (inFlight.size() * perRequest >= PIECES_IN_FLIGHT) {
        Route.join(inFlight.remove());
      }
    }
    inFlight.forEach(Route::join);
  }

  private void dropStages(List<Change> changes) {
    changes.stream()
        .flatMap(change -> change.content().stream())
        .filter(patch -> patch.stage() != 0)
        .forEach(patch -> remote.tell(new Request.DropStage(patch.stage())));
  }

  private void settle(
      Journal.Batch batch, List<Coalescer.Planned> plan, Answer<Reply.Applied> answer) {
    synchronized (journal.lock) {
      for (Reply.Deviated deviation : answer.reply().deviations()) {
        if (deviation.index() < 0 || deviation.index() >= plan.size()) {
          throw new FsException(Errno.EPROTO, "the server answered a change that was not sent");
        }
      }
      answer
          .reply()
          .deviations()
          .forEach(
              deviation -> note(deviation, plan.get(deviation.index()), batch, answer.reply()));
      journal.conflicts.follow(
          plan.stream().map(Coalescer.Planned::change).toList(), answer.reply().deviations());
      databases.answered(
          answer.reply().files(),
          unguardedThrough != Long.MAX_VALUE && journal.hasSent(unguardedThrough));
      requireNonNull(listener).answered(batch.entries(), answer);
      batch.entries().stream()
          .filter(entry -> entry.stage == Logged.Stage.SENDING)
          .forEach(journal::end);
      journal.finishBatch(answer.reply().files());
      stall = null;
      pause = retryAt == 0 && journal.live.isEmpty() ? FIRST_PAUSE_MILLIS : pause;
    }
  }

  private void note(
      Reply.Deviated deviation,
      Coalescer.Planned planned,
      Journal.Batch batch,
      Reply.Applied reply) {
    String message = Text.printable(deviation.message());
    switch (deviation.kind()) {
      case REFUSED -> {
        int errno =
            deviation.errno() > 0 && deviation.errno() < 512 ? deviation.errno() : Errno.EIO;
        sourcesOf(planned, batch)
            .forEach(entry -> refuse(entry, new FsException(errno, message), false));
      }
      case BLOCKED ->
          sourcesOf(planned, batch).forEach(entry -> refuse(entry, journal.firstRefusal(), true));
      case CONFLICT -> journal.conflicts.copied(planned.change(), deviation.path(), reply);
      case YIELDED -> journal.conflicts.gaveWay(planned.change(), message);
    }
  }

  private void refuse(Logged entry, FsException cause, boolean onlyWaits) {
    if (entry.refusal == null && !onlyWaits) {
      LOG.warn(
          "a change of {} is refused, and kept; see 'larder recover': {}",
          entry.change.place().path(),
          cause.getMessage());
    }
    journal.refuse(entry, cause, onlyWaits);
    scheduleRetry();
  }

  private void scheduleRetry() {
    if (retryAt == 0) {
      retryAt = remote.clock().millis() + pause;
      pause = Math.min(LONGEST_PAUSE_MILLIS, 2 * pause);
    }
  }

  private static List<Logged> sourcesOf(Coalescer.Planned planned, Journal.Batch batch) {
    return batch.entries().stream()
        .filter(entry -> planned.sources().contains(entry.sequence))
        .toList();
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
