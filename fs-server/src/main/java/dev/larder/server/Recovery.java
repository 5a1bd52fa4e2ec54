package dev.larder.server;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Request;
import java.time.Duration;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Finishes or undoes a change that a crash or a disk error cut short. */
final class Recovery {
  private static final Logger LOG = LoggerFactory.getLogger(Recovery.class);

  /** A file that changed this long after the publish began may have been edited directly. */
  private static final long SUSPICIOUS_NANOS = Duration.ofSeconds(5).toNanos();

  private final Export export;
  private final Journal journal;
  private final Receipts receipts;
  private final History history;
  private final Versions versions;
  private final Conflicts conflicts;

  // By guard: failed publishes whose receipts the disk has not let us take back yet.
  private final Map<Long, Request.Op> failed = new ConcurrentHashMap<>();

  Recovery(
      Export export,
      Journal journal,
      Receipts receipts,
      History history,
      Versions versions,
      Conflicts conflicts) {
    this.export = export;
    this.journal = journal;
    this.receipts = receipts;
    this.history = history;
    this.versions = versions;
    this.conflicts = conflicts;
  }

  boolean isNeeded(long guard) {
    return journal.has(guard);
  }

  /** The caller holds the guard for writing. */
  void complete(long guard) {
    withdrawFailed(guard);
    try (UndoFile file = UndoFile.open(journal.fileOf(guard))) {
      if (file != null && file.intent().undo().isPresent()) {
        completeOverwrite(guard, file);
      } else if (file != null) {
        completeNames(file.intent());
      }
    }
    journal.dropPartial(guard);
    journal.end(guard);
    journal.sync();
  }

  /** Undoes an overwrite that failed in this process, on the descriptor that it used. */
  void abort(Request.Op op, Item item, Fd content) {
    failed.put(item.id(), op);
    withdrawFailed(item.id());
    try (UndoFile file = UndoFile.open(journal.fileOf(item.id()))) {
      if (file != null) {
        undo(file, item, content);
      }
    }
    complete(item.id());
  }

  private void withdrawFailed(long guard) {
    Request.Op op = failed.get(guard);
    if (op != null) {
      receipts.withdraw(op);
      failed.remove(guard);
    }
  }

  private void completeNames(Intent intent) {
    try (Item found = export.at(intent.file().path())) {
      long id = intent.file().id();
      boolean there = found != null && (id == 0 || found.id() == id);
      if (there == (intent.kind() == Intent.Kind.APPEARS) && !hasReceipt(intent.op())) {
        // The receipt says that it is durable, and the sync may have been what was cut off.
        try (Item directory = export.at(intent.file().path().parent())) {
          Stream.of(found, directory).filter(Objects::nonNull).forEach(Item::sync);
        }
        journal.noteApplied(intent.op(), id, 0);
      }
    }
  }

  private void completeOverwrite(long guard, UndoFile file) {
    Request.Op op = file.intent().op();
    if (hasReceipt(op)) {
      Receipts.Receipt receipt = receipts.latestInSlot(op).orElseThrow();
      if (receipt.number() == op.number()) {
        long before = file.undo().before().version().stamp();
        history.keep(guard, before, receipt.stamp(), journal.fileOf(guard));
      }
      return;
    }
    journal.markUndecided(guard, op);
    try (Item item = export.search(file.intent().file())) {
      if (item == null) {
        return;
      }
      try (Fd content = Attributes.openForWriting(item)) {
        if (item.stat().ctime() - file.undo().started() > SUSPICIOUS_NANOS) {
          conflicts.keep(item, content, "changed while an interrupted publish was pending");
        }
        undo(file, item, content);
      }
      LOG.info("undid an interrupted publish of {}", item.path());
    }
  }

  private void undo(UndoFile file, Item item, Fd content) {
    Attr before = file.undo().before();
    file.restore(content);
    Attributes.afterWriting(item, before, AttrChange.ofTimes(before.atime(), before.mtime()));
    content.sync();
    Stat after = content.stat();
    versions.carried(item.id(), before.version(), after);
    history.link(item.id(), before.version().stamp(), Versions.stamp(item.id(), after));
    journal.end(item.id());
  }

  private boolean hasReceipt(Request.Op op) {
    return receipts.latestInSlot(op).filter(r -> r.number() >= op.number()).isPresent();
  }
}
