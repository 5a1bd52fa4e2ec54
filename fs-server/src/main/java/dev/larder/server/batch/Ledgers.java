package dev.larder.server.batch;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Request;
import dev.larder.server.ops.SharedHome;
import dev.larder.server.support.Hashing;
import dev.larder.server.support.Reserve;
import dev.larder.server.support.StateDir;
import java.nio.file.Path;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** The ledgers in the state directory: one file for each journal, used by one request at a time. */
public final class Ledgers {
  private static final class Slot {
    final ReentrantLock turn = new ReentrantLock();
    @Nullable Ledger ledger;
    int users;
    long lastUsed;
  }

  static final String SCRATCH = ".new";

  /** A laptop may stay away for long with changes that it has sent but not heard of again. */
  private static final Duration RETENTION = Duration.ofDays(180);

  private static final Duration IN_MEMORY = Duration.ofMinutes(10);

  final AppliedChanges applied;
  private final Path directory;
  private final String boot;
  private final SharedHome home;
  private final Reserve reserve;

  /** Also guards each entry's count of users and time. */
  private final Object lock = new Object();

  @GuardedBy("lock")
  private final Map<Long, Slot> slots = new HashMap<>();

  /** Unsynced records count only if they were written under this same {@code boot}. */
  public Ledgers(StateDir state, SharedHome home, String boot) {
    this.boot = boot;
    this.home = home;
    reserve = state.reserve();
    directory = state.directory("ledgers");
    applied = new AppliedChanges(state.directory("applied"), state.siblings());
  }

  <T> T with(long journal, Function<Ledger, T> work) {
    return inTurn(
        journal,
        slot -> {
          Ledger ledger = slot.ledger;
          if (ledger == null || !ledger.isCurrent()) {
            ledger = new Ledger(fileOf(journal), boot, reserve::run);
            slot.ledger = ledger;
            Disk.delete(ledger.scratch());
          }
          try {
            return work.apply(ledger);
          } finally {
            ledger.pause();
          }
        });
  }

  void drop(long journal) {
    inTurn(
        journal,
        slot -> {
          slot.ledger = null;
          Disk.delete(fileOf(journal));
          return slot;
        });
  }

  /** Deletes the ledgers of journals that have long been silent, and what crashes left behind. */
  public void prune() {
    synchronized (lock) {
      slots
          .values()
          .removeIf(slot -> slot.users == 0 && Posix.now() - slot.lastUsed > IN_MEMORY.toNanos());
    }
    applied.prune(RETENTION);
    for (String name : Disk.list(directory)) {
      Path file = directory.resolve(name);
      if (StateDir.idleFor(file, Disk.idOf(name).isPresent() ? RETENTION : Duration.ofDays(1))) {
        Disk.delete(file);
      }
    }
  }

  private <T> T inTurn(long journal, Function<Slot, T> work) {
    Slot slot;
    synchronized (lock) {
      slot = slots.computeIfAbsent(journal, unused -> new Slot());
      slot.users++;
    }
    slot.turn.lock();
    // Its mount may have sent the last batch to another login node.
    try (Held taken = home.takeLedger(journal, receiptsOf(journal))) {
      return work.apply(slot);
    } finally {
      slot.turn.unlock();
      synchronized (lock) {
        slot.users--;
        slot.lastUsed = Posix.now();
      }
    }
  }

  /** The number under which a journal's receipts are kept, as if it were a session's. */
  static long receiptsOf(long journal) {
    return Hashing.mix(Request.WRITE_BACK_PROTOCOL, journal);
  }

  static Request.Op opOf(long journal, long batch, int index) {
    return new Request.Op(receiptsOf(journal), batch * Limits.OPERATION_SLOTS + index);
  }

  private Path fileOf(long journal) {
    return directory.resolve(Disk.nameOf(journal));
  }
}
