package dev.larder.server.store;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Text;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.SpareFiles;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Sealed;
import dev.larder.server.Intent;
import dev.larder.server.export.Item;
import dev.larder.server.support.Reserve;
import dev.larder.server.support.Siblings;
import dev.larder.server.support.Spills;
import dev.larder.server.support.StateDir;
import java.nio.file.Path;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.LongSupplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The changes that are under way: one file for each, named by the id whose inode lock the change
 * holds. A file that is there when no one holds that lock marks a change that was cut short.
 */
public final class IntentLog {
  private static final Logger LOG = LoggerFactory.getLogger(IntentLog.class);

  private static final int FOREIGN_MILLIS = 1000;
  private static final int FOREIGN_POLL_MILLIS = 50;

  private final Path directory;
  private final boolean shared;
  private final Receipts receipts;

  /** By id, the records of other machines' servers that concern a file here. */
  private final Map<Long, Path> foreign = new ConcurrentHashMap<>();

  private final SpareFiles spares;
  private final Reserve reserve;
  private final Spills spills;

  // The records that this server knows of. Without shared storage there are no others.
  private final Set<Long> open = ConcurrentHashMap.newKeySet();

  // Changes of content that have neither been committed nor undone.
  private final Map<Long, Request.Op> undecided = new ConcurrentHashMap<>();

  public IntentLog(StateDir state, boolean shared, Receipts receipts, SpareFiles spares) {
    this.spares = spares;
    reserve = state.reserve();
    spills = state.spills();
    this.directory = state.directory("journal");
    this.shared = shared;
    this.receipts = receipts;
    open.addAll(idsWithRecords());
  }

  Set<Long> idsWithRecords() {
    Set<Long> ids = new HashSet<>(Disk.listIds(directory, ""));
    ids.addAll(Disk.listIds(directory, Disk.PARTIAL));
    return ids;
  }

  public boolean has(long id) {
    return open.contains(id)
        || foreign.containsKey(id)
        || (shared && Disk.stat(fileOf(id)).isPresent());
  }

  public Path fileOf(long id) {
    return directory.resolve(Disk.nameOf(id));
  }

  /**
   * Records a change of content. Once this returns, the old bytes survive a power loss. Returns
   * whether they are in the state directory, and not spilled.
   */
  public boolean beginOverwrite(Intent intent, Growth.Note growth, Fd content) {
    long id = intent.file().id();
    open.add(id);
    markUndecided(id, intent.op());
    boolean isInState = true;
    try (Fd record = Fd.open(partialOf(id), Posix.O_WRONLY | Posix.O_CREAT | Posix.O_TRUNC)) {
      UndoFile.write(record, intent, growth, content);
    } catch (FsException e) {
      if (!Reserve.isFull(e)) {
        throw e;
      }
      dropPartial(id);
      isInState = false;
      try (Fd spilled =
          spills.create(partialOf(id), Sealed.seal(intent), List.of(intent.file().path()))) {
        if (spilled == null) {
          throw e;
        }
        UndoFile.write(spilled, intent, growth, content);
      }
    }
    reserve.run(() -> Disk.rename(partialOf(id), fileOf(id)));
    sync();
    return isInState;
  }

  /** Opens the old bytes of a record. The path of its file is for the error. */
  UndoFile withBytes(UndoFile record, RemotePath file) {
    UndoFile whole = record.withBytes(spills::open);
    if (whole == null) {
      throw new FsException(
          Errno.EIO, "the old bytes of " + file + " are no longer in " + record.describePlace());
    }
    return whole;
  }

  /** For the change of content that is under way, to append through. */
  public Growth openGrowth(long id) {
    try (UndoFile file = UndoFile.open(fileOf(id))) {
      if (file == null) {
        throw new FsException(
            Errno.EIO, "the record of a publish has gone from the state directory");
      }
      try (UndoFile whole = withBytes(file, file.intent().file().path())) {
        return whole.openGrowth();
      }
    }
  }

  /**
   * Makes a change of names, and gives it a receipt. Neither record is synced, or even needed: a
   * full disk must not prevent a deletion, so after a power loss a retry counts as a new request:
   * it fails, or acts on a file that has since been given the name.
   */
  public void changeNames(Item parent, Intent intent, Runnable change) {
    changeNames(parent, intent, change, () -> 0);
  }

  /** {@code stamp} is for the receipt, and is asked for once the change has been made. */
  public void changeNames(Item parent, Intent intent, Runnable change, LongSupplier stamp) {
    open.add(parent.id());
    unlessFull(
        () -> {
          try (Fd fd = spares.open(fileOf(parent.id()))) {
            fd.write(0, Sealed.seal(intent));
          }
        });
    try {
      change.run();
    } catch (FsException e) {
      end(parent.id());
      throw e;
    }
    noteApplied(intent.op(), intent.file().id(), stamp.getAsLong());
    spares.delete(fileOf(parent.id()));
    open.remove(parent.id());
  }

  /** Gives a mutation a receipt that is not synced. */
  public void noteApplied(Request.Op op, long id, long stamp) {
    unlessFull(() -> receipts.write(op, Reply.Outcome.APPLIED, id, stamp, false));
  }

  void markUndecided(long id, Request.Op op) {
    undecided.put(id, op);
  }

  /** A later receipt in a slot would make an undecided change look committed, so refuse it. */
  public void requireSlotFree(Request.Op op) {
    for (Request.Op other : undecided.values()) {
      if (other.session() == op.session()
          && other.number() != op.number()
          && Receipts.slotOf(other) == Receipts.slotOf(op)) {
        throw new FsException(Errno.EIO, "an earlier publish could not be undone yet");
      }
    }
  }

  public void end(long id) {
    Disk.delete(fileOf(id));
    open.remove(id);
    undecided.remove(id);
    spills.sweepAtHand();
  }

  /**
   * Decides that a change of content is to be undone, although its file cannot be found now. The
   * record stays, and the mount's retry may get a receipt without that committing it.
   */
  void markUnmatched(long id, Intent intent) {
    Fd.open(markerOf(intent), Posix.O_WRONLY | Posix.O_CREAT).close();
    sync();
    undecided.remove(id);
  }

  boolean isUnmatched(Intent intent) {
    return Disk.stat(markerOf(intent)).isPresent();
  }

  void dropMarker(Intent intent) {
    Disk.delete(markerOf(intent));
  }

  /** Has a file withheld while another machine's record of it is there. */
  void withholdFor(long id, Path record) {
    foreign.put(id, record);
  }

  boolean isWithheld(long id) {
    return foreign.containsKey(id);
  }

  /** Gives that machine a moment to finish. If it has died, a change now would later be undone. */
  void awaitForeign(long id) {
    for (int waited = 0; ; waited += FOREIGN_POLL_MILLIS) {
      Path record = foreign.get(id);
      if (record == null
          || !Siblings.has(requireNonNull(record.getParent()), record.getFileName())) {
        foreign.remove(id);
        return;
      } else if (waited >= FOREIGN_MILLIS) {
        throw new FsException(
            Errno.EIO,
            "another machine has not finished its change of the file: see "
                + Text.printable(record));
      }
      Threads.sleep(FOREIGN_POLL_MILLIS);
    }
  }

  /**
   * Takes over a stopped server's record. The caller holds the inode lock, or the file is withheld.
   */
  void adopt(long id, Path record) {
    open.add(id);
    try (UndoFile file = UndoFile.open(record)) {
      if (file != null && file.spill().isPresent()) {
        spills.adopt(file.spill().get(), record, fileOf(id));
      } else {
        Siblings.move(record, fileOf(id));
      }
    }
  }

  /** Files a record under the id that its file has now. */
  void move(long id, long newId) {
    if (!open.add(newId)) {
      throw new FsException(Errno.EIO, "another change of the file is under way");
    }
    Disk.rename(fileOf(id), fileOf(newId));
    open.remove(id);
    Request.Op op = undecided.remove(id);
    if (op != null) {
      undecided.put(newId, op);
    }
  }

  // The start time is in its name, so that one left behind cannot apply to a later change.
  private Path markerOf(Intent intent) {
    long started = intent.undo().orElseThrow().started();
    return directory.resolve(
        Disk.nameOf(intent.file().id()) + "-" + Disk.nameOf(started) + ".unmatched");
  }

  void dropPartial(long id) {
    Disk.delete(partialOf(id));
  }

  /** Forgets a session's receipts, once no power loss can bring back a file that needs them. */
  public void forgetSession(long session) {
    sync();
    if (idsWithRecords().isEmpty()) {
      receipts.forget(session);
    }
  }

  void sync() {
    Disk.sync(directory);
  }

  private Path partialOf(long id) {
    return directory.resolve(Disk.nameOf(id) + Disk.PARTIAL);
  }

  private void unlessFull(Runnable write) {
    try {
      reserve.run(write);
    } catch (FsException e) {
      if (!Reserve.isFull(e)) {
        throw e;
      }
      LOG.debug("no room in the state directory: {}", e.getMessage());
    }
  }
}
