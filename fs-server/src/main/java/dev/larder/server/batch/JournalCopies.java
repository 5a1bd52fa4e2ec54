package dev.larder.server.batch;

import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Marks;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.session.Session;
import dev.larder.server.store.Receipts;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.IntStream;

/**
 * Notices that two copies of a cache go on with one journal, as after a backup was restored, and
 * gives the later one a journal of its own.
 */
final class JournalCopies {
  private final Ledgers ledgers;
  private final Receipts receipts;
  private final AppliedChanges applied;

  JournalCopies(Ledgers ledgers, Receipts receipts) {
    this.receipts = receipts;
    this.ledgers = ledgers;
    applied = ledgers.applied;
  }

  /** Throws if another copy has sent a later batch, or another one under this number. */
  void requireInOrder(Session session, Request.Batch batch, Ledger ledger) {
    long latest =
        ledger.number() >= 0
            ? ledger.number()
            : applied.of(batch.journal()).stream()
                .mapToLong(AppliedChanges.Run::batch)
                .max()
                .orElse(-1);
    // Its journal has ended. An older mount cannot branch, so for it the batch is applied again.
    boolean isOver =
        ledger.number() < 0
            && !batch.changes().isEmpty()
            && session.protocol() >= Request.CAPABILITIES_PROTOCOL;
    if (batch.number() < latest
        || (batch.number() == latest && (isOver || differs(batch.changes(), ledger)))) {
      throw Marks.overtaken(batch.number(), latest);
    }
    // A write's receipt can outlast the ledger's record of its batch.
    if (batch.changes().isEmpty()
        && receipts.hasAnyFrom(Ledgers.opOf(batch.journal(), batch.number() + 1, 0))) {
      throw Marks.overtaken(batch.number(), batch.number() + 1);
    }
  }

  private static boolean differs(List<Change> changes, Ledger ledger) {
    if (changes.isEmpty()) {
      return false;
    } else if (ledger.digest() != 0) {
      return ledger.digest() != Marks.digestOf(changes);
    }
    // A ledger of format 1 has only the keys to go by.
    List<LedgerRecord.Step> steps = ledger.steps();
    return steps.size() > changes.size()
        || IntStream.range(0, steps.size())
            .anyMatch(
                i ->
                    steps
                        .get(i)
                        .settled()
                        .filter(it -> it.key() != changes.get(i).file().key())
                        .isPresent());
  }

  /** Call it once the ledger has all the batch's steps. */
  void remember(Request.Batch batch, Ledger ledger) {
    List<AppliedChanges.Result> results = new ArrayList<>();
    for (int i = 0; i < ledger.steps().size(); i++) {
      long mark = Marks.of(batch.changes().get(i));
      ledger
          .steps()
          .get(i)
          .settled()
          .ifPresent(
              it -> results.add(new AppliedChanges.Result(mark, it.key(), it.id(), it.version())));
    }
    applied.add(batch.journal(), batch.number(), results);
  }

  Reply.Done remember(Request.Superseded request) {
    return ledgers.with(
        request.journal(),
        ledger -> {
          applied.add(
              request.journal(),
              0,
              request.marks().stream()
                  .map(mark -> new AppliedChanges.Result(mark, 0, 0, Version.NONE))
                  .toList());
          return new Reply.Done();
        });
  }

  /** Starts the new ledger with what the two copies share, so that the new changes build on it. */
  Reply.Branched branch(Request.BranchJournal request) {
    BatchRules.checkNumber(request.answered() + 1);
    List<AppliedChanges.Result> shared = new ArrayList<>();
    Map<Long, AppliedChanges.Result> byMark = new HashMap<>();
    for (AppliedChanges.Run run :
        ledgers.with(request.journal(), ledger -> applied.of(request.journal()))) {
      if (run.batch() == 0 || run.batch() > request.answered()) {
        run.results().forEach(result -> byMark.putIfAbsent(result.mark(), result));
      } else if (run.batch() > request.known()) {
        shared.addAll(run.results());
      }
    }
    List<Reply.SentBefore> sent = new ArrayList<>();
    for (int i = 0; i < request.marks().size(); i++) {
      AppliedChanges.Result result = byMark.remove(request.marks().get(i));
      if (result != null) {
        shared.add(result);
        sent.add(new Reply.SentBefore(i, result.id(), result.version()));
      }
    }
    return ledgers.with(
        request.branch(),
        ledger -> {
          ledger.begin(request.answered() + 1, 0, 0);
          shared.stream()
              .filter(result -> result.id() != 0)
              .forEach(result -> seed(ledger, result));
          ledger.commitAll();
          return new Reply.Branched(sent);
        });
  }

  private static void seed(Ledger ledger, AppliedChanges.Result result) {
    if (Change.isLocalKey(result.key())) {
      ledger.setAlias(result.key(), result.id(), List.of());
    }
    ledger.setLeft(new Ref(result.id(), RemotePath.ROOT), result.version(), Optional.empty());
  }
}
