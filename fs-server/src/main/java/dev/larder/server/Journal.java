package dev.larder.server;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Sealed;
import java.nio.file.Path;
import java.util.HashSet;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The changes that are under way: one file for each, named by the guard that it holds. A file that
 * is there when no one holds that guard marks a change that was cut short.
 */
final class Journal {
  private static final Logger LOG = LoggerFactory.getLogger(Journal.class);

  private final Path directory;
  private final boolean shared;
  private final Receipts receipts;

  // Those that this server knows to be there, which spares a lone server looking.
  private final Set<Long> open = ConcurrentHashMap.newKeySet();

  // Changes of content that have neither been committed nor undone.
  private final Map<Long, Request.Op> undecided = new ConcurrentHashMap<>();

  Journal(StateDir state, boolean shared, Receipts receipts) {
    this.directory = state.directory("journal");
    this.shared = shared;
    this.receipts = receipts;
    open.addAll(guardsWithFiles());
  }

  Set<Long> guardsWithFiles() {
    Set<Long> ids = new HashSet<>(Disk.listIds(directory, ""));
    ids.addAll(Disk.listIds(directory, Disk.PARTIAL));
    return ids;
  }

  boolean has(long guard) {
    return open.contains(guard) || (shared && Disk.stat(fileOf(guard)).isPresent());
  }

  Path fileOf(long guard) {
    return directory.resolve(Disk.nameOf(guard));
  }

  /** Records a change of content. Once this returns, the old bytes survive a power loss. */
  void beginOverwrite(Intent intent, Fd content) {
    long guard = intent.file().id();
    open.add(guard);
    markUndecided(guard, intent.op());
    UndoFile.write(partialOf(guard), intent, content);
    Disk.rename(partialOf(guard), fileOf(guard));
    sync();
  }

  /**
   * Makes a change of names, and gives it a receipt. Neither record is synced, or even needed: a
   * full disk must not prevent a deletion, and without them a retry fails but does no harm.
   */
  void changeNames(Item guard, Intent intent, Runnable change) {
    open.add(guard.id());
    unlessFull(
        () -> {
          try (Fd fd = Fd.open(fileOf(guard.id()), Posix.O_WRONLY | Posix.O_CREAT)) {
            fd.write(0, Sealed.seal(intent));
          }
        });
    try {
      change.run();
    } catch (FsException e) {
      end(guard.id());
      throw e;
    }
    noteApplied(intent.op(), intent.file().id(), 0);
    end(guard.id());
  }

  /** Gives a mutation a receipt that is not synced. */
  void noteApplied(Request.Op op, long id, long stamp) {
    unlessFull(() -> receipts.write(op, Reply.Outcome.APPLIED, id, stamp, false));
  }

  void markUndecided(long guard, Request.Op op) {
    undecided.put(guard, op);
  }

  /** A later receipt in a slot would make an undecided change look committed, so refuse it. */
  void requireSlotFree(Request.Op op) {
    for (Request.Op other : undecided.values()) {
      if (other.session() == op.session()
          && other.number() != op.number()
          && Receipts.slotOf(other) == Receipts.slotOf(op)) {
        throw new FsException(Errno.EIO, "an earlier publish could not be undone yet");
      }
    }
  }

  void end(long guard) {
    Disk.delete(fileOf(guard));
    open.remove(guard);
    undecided.remove(guard);
  }

  void dropPartial(long guard) {
    Disk.delete(partialOf(guard));
  }

  /** Forgets a session's receipts, once no power loss can bring back a file that needs them. */
  void forgetSession(long session) {
    sync();
    if (guardsWithFiles().isEmpty()) {
      receipts.forget(session);
    }
  }

  void sync() {
    Disk.sync(directory);
  }

  private Path partialOf(long guard) {
    return directory.resolve(Disk.nameOf(guard) + Disk.PARTIAL);
  }

  private static void unlessFull(Runnable write) {
    try {
      write.run();
    } catch (FsException e) {
      if (!e.is(Errno.ENOSPC, Errno.EDQUOT)) {
        throw e;
      }
      LOG.debug("no room in the state directory: {}", e.getMessage());
    }
  }
}
