package dev.larder.server.batch;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import dev.larder.protocol.Facts;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Basis;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.ConflictNames;
import dev.larder.protocol.wire.Codec;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.batch.LedgerRecord.Step;
import dev.larder.server.export.Export;
import dev.larder.server.export.LastWalk;
import dev.larder.server.lease.Announcement;
import dev.larder.server.lease.Announcer;
import dev.larder.server.lease.Delegations;
import dev.larder.server.lease.Observer;
import dev.larder.server.ops.NameWriter;
import dev.larder.server.ops.Overwriter;
import dev.larder.server.session.Session;
import dev.larder.server.stage.StagedPatch;
import dev.larder.server.stage.Staging;
import dev.larder.server.store.InodeLocks;
import dev.larder.server.store.IntentLog;
import dev.larder.server.store.MappedWrites;
import dev.larder.server.store.OwnerAccess;
import dev.larder.server.store.Receipts;
import dev.larder.server.store.Versions;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Executor;

/** Answers the requests that carry a journal's changes, or end it. */
public final class Batches {
  /** A journal's changes that were logged with no answer in between, as offline. */
  private record Backlog(long journal, long known) {}

  private static final Reply.Applied NEEDS_STAGE =
      new Reply.Applied(Facts.NONE, List.of(), List.of(), List.of(), true);
  private static final Request.Patch NO_CONTENT =
      new Request.Patch(Version.NONE, 0, 0, new Ranges(), List.of(), new Ranges(), -1);

  /** What the deviations' paths may take of a frame. The mount knows those that are left out. */
  private static final int PATH_BYTES = Limits.FRAME_BYTES / 4;

  private final Ledgers ledgers;
  private final JournalCopies copies;
  private final Export export;
  private final Staging staging;
  private final Versions versions;
  private final Receipts receipts;
  private final IntentLog intents;
  private final InodeLocks inodeLocks;
  private final MappedWrites mappedWrites;
  private final Overwriter overwriter;
  private final OwnerAccess ownerAccess;
  private final NameWriter writer;
  private final Observer observer;
  private final Announcer announcer;
  private final Delegations delegations;
  private final Executor workers;

  /** The batches of one backlog share the walks that look for its missing files. */
  private final Cache<Backlog, LastWalk> walks =
      Caffeine.newBuilder()
          .maximumSize(16)
          .expireAfterWrite(Duration.ofMinutes(1))
          .softValues()
          .executor(Runnable::run)
          .build();

  public Batches(
      Ledgers ledgers,
      Export export,
      Staging staging,
      Versions versions,
      Receipts receipts,
      IntentLog intents,
      InodeLocks inodeLocks,
      MappedWrites mappedWrites,
      Overwriter overwriter,
      OwnerAccess ownerAccess,
      NameWriter writer,
      Observer observer,
      Announcer announcer,
      Delegations delegations,
      Executor workers) {
    this.ledgers = ledgers;
    copies = new JournalCopies(ledgers, receipts);
    this.export = export;
    this.staging = staging;
    this.versions = versions;
    this.receipts = receipts;
    this.intents = intents;
    this.inodeLocks = inodeLocks;
    this.mappedWrites = mappedWrites;
    this.overwriter = overwriter;
    this.ownerAccess = ownerAccess;
    this.writer = writer;
    this.observer = observer;
    this.announcer = announcer;
    this.delegations = delegations;
    this.workers = workers;
  }

  public Reply.Applied apply(Session session, Request.Batch batch) {
    return apply(
        session,
        new Request.BatchFrom(batch, Collections.nCopies(batch.changes().size(), Basis.NONE)));
  }

  public Reply.Applied apply(Session session, Request.BatchFrom request) {
    Request.Batch batch = request.batch();
    BatchRules.check(batch);
    BatchRules.checkBases(request);
    try {
      return ledgers.with(batch.journal(), ledger -> apply(session, request, ledger));
    } finally {
      Failpoint.listener().afterBatch();
    }
  }

  private Reply.Applied apply(Session session, Request.BatchFrom request, Ledger ledger) {
    Request.Batch batch = request.batch();
    copies.requireInOrder(session, batch, ledger);

    if (batch.changes().isEmpty() && batch.number() == ledger.number()) {
      return new Reply.Applied(Facts.NONE, List.of(), List.of(), List.of(), false);
    }
    int done = batch.number() == ledger.number() ? ledger.steps().size() : 0;

    List<Task> tasks = new ArrayList<>();
    for (int i = done; i < batch.changes().size(); i++) {
      tasks.add(taskOf(session, batch, i, request.bases().get(i)));
    }
    if (!tasks.stream().allMatch(task -> task.content().staged().isComplete())) {
      return NEEDS_STAGE;
    }
    Announcement announcement = announcer.begin().allowingGaps();
    Facts facts;
    LastWalk walk =
        walks.get(new Backlog(batch.journal(), batch.known()), unused -> new LastWalk());
    try (BatchTree tree = new BatchTree(session, ledger, export, observer, delegations, walk);
        Effects effects = new Effects(tree, announcement, workers)) {
      FileStates states = new FileStates(tree, versions, inodeLocks, mappedWrites, ownerAccess);
      UnseenMoves moves = new UnseenMoves(tree, effects, states, writer);
      Creations creations = new Creations(tree, effects, states, moves, writer);
      BatchRun run =
          new BatchRun(
              tree,
              effects,
              states,
              creations,
              new NameChanges(tree, effects, states, creations, moves, writer),
              new FileChanges(
                  tree, effects, states, creations, receipts, intents, overwriter, writer),
              writer);
      facts = announcer.run(session, announcement, () -> run.run(batch, tasks));
    }
    copies.remember(batch, ledger);
    for (Change change : batch.changes()) {
      change
          .content()
          .filter(patch -> !patch.staged().isEmpty())
          .ifPresent(patch -> staging.drop(session.id(), patch.stage()));
    }
    // After the facts' sequence was taken, so that any recall of these has a higher one.
    List<Long> delegated =
        announcement.listed().stream()
            .distinct()
            .filter(id -> delegations.isUndisturbed(session, id))
            .toList();
    return new Reply.Applied(
        facts, settledOf(ledger.steps()), withinFrame(ledger.deviations()), delegated, false);
  }

  private Task taskOf(Session session, Request.Batch batch, int index, Basis basis) {
    Change change = batch.changes().get(index);
    StagedPatch staged = staging.prepare(session.id(), change.content().orElse(NO_CONTENT));
    BatchRules.checkContent(change, staged);
    Request.Op op = Ledgers.opOf(batch.journal(), batch.number(), index);
    return new Task(
        change, basis, op, new ConflictNames(batch.host(), change.time()), new Content(staged));
  }

  private static List<Reply.Settled> settledOf(List<Step> steps) {
    Map<Long, Long> ids = new LinkedHashMap<>();
    // By id, because a file may have been changed under both its keys.
    Map<Long, Version> last = new HashMap<>();
    for (Step step : steps) {
      step.settled()
          .ifPresent(
              file -> {
                ids.put(file.key(), file.id());
                last.put(file.id(), file.version());
              });
    }
    List<Reply.Settled> files = new ArrayList<>();
    ids.forEach(
        (key, id) -> files.add(new Reply.Settled(key, id, last.getOrDefault(id, Version.NONE))));
    return files;
  }

  private static List<Reply.Deviated> withinFrame(List<Reply.Deviated> deviations) {
    List<Reply.Deviated> all = new ArrayList<>();
    long bytes = 0;
    for (Reply.Deviated each : deviations) {
      bytes += Codec.encode(each.path(), 0).limit();
      boolean fits = bytes < PATH_BYTES || each.kind() == Reply.Deviation.CONFLICT;
      all.add(
          fits
              ? each
              : new Reply.Deviated(
                  each.index(), each.kind(), each.errno(), each.message(), RemotePath.ROOT));
    }
    return all;
  }

  public Reply.Branched branch(Request.BranchJournal request) {
    return copies.branch(request);
  }

  public Reply.Done superseded(Request.Superseded request) {
    return copies.remember(request);
  }

  public Reply.Done drop(Request.DropJournal request) {
    ledgers.drop(request.journal());
    intents.forgetSession(Ledgers.receiptsOf(request.journal()));
    return new Reply.Done();
  }
}
