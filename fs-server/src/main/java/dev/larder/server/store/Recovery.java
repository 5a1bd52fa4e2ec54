package dev.larder.server.store;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Text;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Request;
import dev.larder.server.Intent;
import dev.larder.server.export.Export;
import dev.larder.server.export.FileAttributes;
import dev.larder.server.export.Item;
import dev.larder.server.support.MountRoot;
import java.time.Duration;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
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
  private final RestoredVersions restored;
  private final OwnerAccess ownerAccess;
  private final Conflicts conflicts;

  // By file id: failed publishes whose receipts the disk has not let us take back yet.
  private final Map<Long, Request.Op> failed = new ConcurrentHashMap<>();

  /** The records whose files this server has searched for in vain, by id. */
  private final Map<Long, Intent> unmatched = new ConcurrentHashMap<>();

  public Recovery(
      Export export,
      IntentLog intents,
      Receipts receipts,
      History history,
      RestoredVersions restored,
      OwnerAccess ownerAccess,
      Conflicts conflicts) {
    this.export = export;
    this.intents = intents;
    this.receipts = receipts;
    this.history = history;
    this.restored = restored;
    this.ownerAccess = ownerAccess;
    this.conflicts = conflicts;
  }

  /** The ids whose records, whole or partial, it is worth trying to complete now. */
  Set<Long> pending() {
    Set<Long> ids = intents.idsWithRecords();
    unmatched.keySet().retainAll(ids);
    // A search of the whole export is too costly to repeat until something is at the path.
    unmatched.forEach(
        (id, intent) -> {
          if (!isAtItsPath(intent)) {
            ids.remove(id);
          }
        });
    ids.addAll(ownerAccess.idsWithNotes());
    return ids;
  }

  private boolean isAtItsPath(Intent intent) {
    try (Item item = export.at(intent.file().path())) {
      return item != null && isFileOf(intent, item);
    } catch (FsException e) {
      return false;
    }
  }

  /** Clears up after a change that had not begun. Only {@link InodeLocks} calls it. */
  void clearRemains(long id) {
    intents.dropPartial(id);
    ownerAccess.complete(id);
  }

  boolean isNeeded(long id) {
    return intents.has(id);
  }

  /** Only {@link InodeLocks} calls it. If this throws, the file must not be served. */
  void complete(long id) {
    intents.awaitForeign(id);
    withdrawFailed(id);
    // The request that has run into it may see less than the one that was cut short.
    try (Held whole = export.seeFrom(MountRoot.WHOLE);
        UndoFile file = UndoFile.open(intents.fileOf(id))) {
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
      boolean there = found != null && (id == 0 || found.hasId(id));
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
    Intent intent = file.intent();
    Request.Op op = intent.op();
    boolean wasUnmatched = intents.isUnmatched(intent);
    if (!wasUnmatched && hasReceipt(op)) {
      Receipts.Receipt receipt = receipts.latestInSlot(op).orElseThrow();
      if (receipt.number() == op.number()) {
        long before = file.undo().before().version().stamp();
        history.keep(id, before, receipt.stamp(), intents.fileOf(id));
      }
      return;
    }
    if (!wasUnmatched) {
      intents.markUndecided(id, op);
    }
    try (Item item = findFileOf(intent)) {
      if (item == null) {
        throw keepUnmatched(id, intent);
      }
      if (item.id() != id) {
        // It is undone under the inode lock of that id.
        intents.move(id, item.id());
        return;
      }
      try (Fd content = ownerAccess.open(item, Posix.O_RDWR)) {
        if (item.stat().ctime() - file.undo().started() > SUSPICIOUS_NANOS) {
          conflicts.keep(item, content, "changed while an interrupted publish was pending");
        }
        undo(file, item, content);
      }
      LOG.info("undid an interrupted publish of {}", item.path());
    }
    if (wasUnmatched) {
      // Or a power loss could bring the record back without its marker.
      intents.sync();
      intents.dropMarker(intent);
    }
  }

  private @Nullable Item findFileOf(Intent intent) {
    Item found = export.search(intent.file());
    Item item = found != null ? found : export.at(intent.file().path());
    if (item != null && !isFileOf(intent, item)) {
      item.close();
      return null;
    }
    return item;
  }

  private static boolean isFileOf(Intent intent, Item item) {
    Intent.Undo undo = intent.undo().orElseThrow();
    // An older snapshot of the file has its inode number and birth time, but an earlier ctime.
    return item.id() == intent.file().id()
        || (item.isFile()
            && item.hadId(intent.file().id(), undo.started())
            && item.stat().ctime() >= undo.before().ctime());
  }

  private FsException keepUnmatched(long id, Intent intent) {
    intents.markUnmatched(id, intent);
    if (unmatched.put(id, intent) == null) {
      LOG.warn(
          "cannot find {}, which an interrupted publish may have left half written. Its old bytes are kept in {} and are put back when it is in the export again; if it is gone for good, delete that record",
          intent.file().path(),
          Text.printable(intents.fileOf(id)));
    }
    return new FsException(Errno.EIO, intent.file().path() + " has an interrupted publish to undo");
  }

  private void undo(UndoFile file, Item item, Fd content) {
    Attr before = file.undo().before();
    try (UndoFile old = intents.withBytes(file, item.path())) {
      old.restore(content);
    }
    // With what others have appended, the file is a new version, and keeps the time of that.
    boolean isAsBefore = content.stat().size() == before.size();
    FileAttributes.afterWriting(
        item,
        before,
        isAsBefore ? AttrChange.ofTimes(before.atime(), before.mtime()) : AttrChange.NONE);
    content.sync();
    Stat after = content.stat();
    if (after.size() == before.size()) {
      restored.add(item.id(), before.version(), after);
    }
    intents.end(item.id());
  }

  private boolean hasReceipt(Request.Op op) {
    return receipts.latestInSlot(op).filter(r -> r.number() >= op.number()).isPresent();
  }
}
