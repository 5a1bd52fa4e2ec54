package dev.larder.proxy.files.kernel;

import dev.larder.protocol.Name;
import dev.larder.protocol.Threads;
import dev.larder.protocol.Version;
import dev.larder.proxy.files.Caller;
import dev.larder.proxy.files.Kernel;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.TableLock;
import dev.larder.proxy.files.process.Descriptors;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Signals;
import java.util.HashMap;
import java.util.HashSet;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * The names that the kernel keeps as absent.
 *
 * <p>Dropping one needs the directory's kernel lock, and it has no node that could be made stale
 * instead. So while a drop is overdue the kernel must ask for the directory's attributes, as it
 * does before it uses any name there, and that request waits. A lookup would have waited for the
 * same lock, and no other mount does.
 */
public final class AbsentNames implements InodeTable.Listener {
  private static final class Absence {
    final KernelInode directory;
    final Name name;
    final long untilNanos;

    Absence(KernelInode directory, Name name, long untilNanos) {
      this.directory = directory;
      this.name = name;
      this.untilNanos = untilNanos;
    }
  }

  private static final boolean CAN_BE_DROPPED =
      canBeDroppedOn(System.getProperty("os.version", ""));

  private record Refusal(KernelInode directory, long nanos) {}

  private static final int MOST = 1 << 16;

  /** Where others have just changed a name they may go on, and each drop delays them. */
  private static final long QUIET_NANOS = 2_000_000_000L;

  private static final long POLL_MILLIS = 10;
  private static final int POLLS_BEFORE_RETRY = 10;
  private static final long REPEAT_NANOS = 5_000_000_000L;

  private final InodeTable table;
  private final TableLock lock;
  private final Metadata metadata;
  private final KernelInodes nodes;
  private final KernelCache cache;
  private final Invalidator invalidator;
  private final Retries retries;
  private final Descriptors descriptors;
  private final Kernel kernel;

  private final Map<Inode, Map<Name, Absence>> byDirectory = new HashMap<>();

  /** The oldest first. */
  private final Set<Absence> all = new LinkedHashSet<>();

  /** Names that a local call is making. If it succeeds, the kernel knows. */
  private final Set<DirEntry> making = new HashSet<>();

  /** By thread, the ESTALE whose second try has not come by yet. */
  private final Map<Integer, Refusal> refused = new HashMap<>();

  private int waiters;

  public AbsentNames(
      InodeTable table,
      Metadata metadata,
      KernelInodes nodes,
      KernelCache cache,
      Invalidator invalidator,
      Retries retries,
      Descriptors descriptors,
      Kernel kernel) {
    this.table = table;
    this.lock = table.lock;
    this.metadata = metadata;
    this.nodes = nodes;
    this.cache = cache;
    this.invalidator = invalidator;
    this.retries = retries;
    this.descriptors = descriptors;
    this.kernel = kernel;
  }

  /** Linux 6.19 to 7.1 ignore the drop of an absent name. Only updates of 7.1 have the fix. */
  static boolean canBeDroppedOn(String linux) {
    return !linux.matches("(6\\.19|7\\.[01])(\\D.*)?");
  }

  /** Returns for how long the kernel may keep a name that a lookup has not found. */
  public long handOut(KernelInode directory, Name name) {
    synchronized (lock) {
      long now = System.nanoTime();
      while (!all.isEmpty() && all.iterator().next().untilNanos - now < 0) {
        remove(all.iterator().next());
      }
      Inode inode = directory.inode;
      DirEntry entry = new DirEntry(inode, name);
      boolean mayKeep =
          CAN_BE_DROPPED
              && all.size() < MOST
              && now - directory.busyUntilNanos >= 0
              && nodes.of(inode).size() == 1
              && !cache.replayed.contains(entry)
              && !table.overlay.covers(entry)
              && table.overlay.leadsTo(entry, null);
      long millis = mayKeep ? metadata.entryValidMillis(inode.id(), name, 0) : 0;
      if (millis > 0) {
        long until = now + (millis + KernelNames.MARGIN_MILLIS) * 1_000_000;
        Absence absence = new Absence(directory, name, until);
        all.remove(
            byDirectory.computeIfAbsent(inode, unused -> new HashMap<>()).put(name, absence));
        all.add(absence);
      }
      return millis;
    }
  }

  /** Runs a local call that gives a file this name. */
  public <T> T make(DirEntry entry, Supplier<T> call) {
    synchronized (lock) {
      making.add(entry);
    }
    boolean isMade = false;
    try {
      T made = call.get();
      isMade = true;
      return made;
    } finally {
      synchronized (lock) {
        making.remove(entry);
        Absence absence = at(entry);
        // The kernel changes a name only under the node that the call went through.
        if (absence != null && isMade && nodes.of(entry.directory()).size() == 1) {
          remove(absence);
        } else if (absence != null && (isMade || table.idAt(entry) != 0)) {
          drop(absence, false);
        }
      }
    }
  }

  public void dropAll() {
    synchronized (lock) {
      List.copyOf(all).forEach(absence -> drop(absence, true));
    }
  }

  /** Call it before a notice is acknowledged, which a local call's answer may have overtaken. */
  public void dropContested() {
    synchronized (lock) {
      making.forEach(entry -> dropIfPresent(entry, true));
    }
  }

  /** Returns once the kernel can use no name in the directory that is no longer absent. */
  public void awaitDropped(Caller caller, KernelInode directory) {
    for (int idlePolls = 0; ; ) {
      synchronized (lock) {
        if (!directory.hasStaleAbsences()) {
          refused.computeIfPresent(
              caller.thread(), (unused, it) -> it.directory.equals(directory) ? null : it);
          return;
        }
        waiters++;
        try {
          Threads.waitOn(lock, POLL_MILLIS);
          idlePolls += kernel.waitingCalls() < waiters ? 1 : 0;
        } finally {
          waiters--;
        }
      }
      Signals.check(false);
      // If no other call holds the lock, this one may. ESTALE has it let go and start again, but
      // would reach the program from an fstat. That waits until the kernel's timeout has run out.
      if (idlePolls == POLLS_BEFORE_RETRY
          && descriptors.count(caller.thread(), directory.inode.number, false).orElse(1) == 0) {
        refuseOnce(caller, directory);
        return;
      }
    }
  }

  // A second try needs no waiting, since the kernel looks each of its names up again.
  private void refuseOnce(Caller caller, KernelInode directory) {
    synchronized (lock) {
      long now = System.nanoTime();
      refused.values().removeIf(it -> now - it.nanos > REPEAT_NANOS);
      boolean isRepeat = refused.remove(caller.thread()) != null || retries.wasJustRefused(caller);
      if (directory.hasStaleAbsences() && !isRepeat) {
        refused.put(caller.thread(), new Refusal(directory, now));
        throw retries.request(caller, directory);
      }
    }
  }

  @Override
  public void named(DirEntry entry, @Nullable Inode inode, boolean isNotice) {
    if (isNotice) {
      long until = System.nanoTime() + QUIET_NANOS;
      nodes.of(entry.directory()).forEach(node -> node.busyUntilNanos = until);
    }
    if (isNotice || !making.contains(entry)) {
      dropIfPresent(entry, isNotice);
    }
  }

  @Override
  public void leaseEnded(Inode inode) {
    List.copyOf(byDirectory.getOrDefault(inode, Map.of()).values())
        .forEach(absence -> drop(absence, true));
  }

  @Override
  public void replaced(Inode inode) {
    leaseEnded(inode);
  }

  @Override
  public void changed(Inode inode) {}

  @Override
  public void rebased(Inode inode, Version logged, Version stored) {}

  private void dropIfPresent(DirEntry entry, boolean isSettled) {
    Absence absence = at(entry);
    if (absence != null && table.idAt(entry) != 0) {
      drop(absence, isSettled);
    }
  }

  private @Nullable Absence at(DirEntry entry) {
    return byDirectory.getOrDefault(entry.directory(), Map.of()).get(entry.name());
  }

  private void drop(Absence absence, boolean isSettled) {
    remove(absence);
    if (absence.untilNanos - System.nanoTime() > 0) {
      invalidator.dropAbsence(absence.directory, absence.name, absence.untilNanos, isSettled);
    }
  }

  private void remove(Absence absence) {
    all.remove(absence);
    byDirectory.computeIfPresent(
        absence.directory.inode,
        (unused, names) -> names.remove(absence.name, absence) && names.isEmpty() ? null : names);
  }
}
