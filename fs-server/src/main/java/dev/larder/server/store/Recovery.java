package dev.larder.server.store;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Request;
import dev.larder.server.Intent;
import dev.larder.server.export.Attributes;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import java.time.Duration;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Finishes or undoes a change that a crash or a disk error cut short. */
public final class Recovery {
  private static final Logger LOG = LoggerFactory.getLogger(Recovery.class);

  /** A file that changed this long after the publish began may have been edited directly. */
  private static final long SUSPICIOUS_NANOS = Duration.ofSeconds(5).toNanos();

  private final Export export;
  private final IntentLog intents;
  private final Receipts receipts;
  private final History history;
  private final Versions versions;
  private final Conflicts conflicts;

  // By file id: failed publishes whose receipts the disk has not let us take back yet.
  private final Map<Long, Request.Op> failed = new ConcurrentHashMap<>();

  public Recovery(
      Export export,
      IntentLog intents,
      Receipts receipts,
      History history,
      Versions versions,
      Conflicts conflicts) {
    this.export = export;
    this.intents = intents;
    this.receipts = receipts;
    this.history = history;
    this.versions = versions;
    this.conflicts = conflicts;
  }

  /** The ids that have a record, whole or partial. */
  public Set<Long> pending() {
    return intents.idsWithRecords();
  }

  /** The caller holds the inode lock for writing. */
  void dropPartial(long id) {
    intents.dropPartial(id);
  }

  boolean isNeeded(long id) {
    return intents.has(id);
  }

  /** The caller holds the inode lock for writing. */
  void complete(long id) {
    withdrawFailed(id);
    try (UndoFile file = UndoFile.open(intents.fileOf(id))) {
      if (file != null && file.intent().undo().isPresent()) {
        completeOverwrite(id, file);
      } else if (file != null) {
        completeNames(file.intent());
      }
    }
    intents.dropPartial(id);
    intents.end(id);
    intents.sync();
  }

  /** Undoes an overwrite that failed in this process, on the descriptor that it used. */
  public void abort(Request.Op op, Item item, Fd content) {
    failed.put(item.id(), op);
    withdrawFailed(item.id());
    try (UndoFile file = UndoFile.open(intents.fileOf(item.id()))) {
      if (file != null) {
        undo(file, item, content);
      }
    }
    complete(item.id());
  }

  private void withdrawFailed(long id) {
    Request.Op op = failed.get(id);
    if (op != null) {
      receipts.withdraw(op);
      failed.remove(id);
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
        intents.noteApplied(intent.op(), id, 0);
      }
    }
  }

  private void completeOverwrite(long id, UndoFile file) {
    Request.Op op = file.intent().op();
    if (hasReceipt(op)) {
      Receipts.Receipt receipt = receipts.latestInSlot(op).orElseThrow();
      if (receipt.number() == op.number()) {
        long before = file.undo().before().version().stamp();
        history.keep(id, before, receipt.stamp(), intents.fileOf(id));
      }
      return;
    }
    intents.markUndecided(id, op);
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
    versions.changedAttributes(item.id(), before.version(), after);
    history.link(item.id(), before.version().stamp(), Versions.stamp(item.id(), after));
    intents.end(item.id());
  }

  private boolean hasReceipt(Request.Op op) {
    return receipts.latestInSlot(op).filter(r -> r.number() >= op.number()).isPresent();
  }
}
