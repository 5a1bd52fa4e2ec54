package dev.larder.proxy.conflicts;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.journal.EditorLocks;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Capability;
import dev.larder.proxy.files.writeback.WriteBack;
import dev.larder.proxy.journal.Conflict;
import dev.larder.proxy.remote.Remote;
import java.util.HashSet;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import java.util.function.Consumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Notices new conflicts: sets their copies aside if that is wanted, and tells a listener. */
final class ConflictWatch {
  private static final Logger LOG = LoggerFactory.getLogger(ConflictWatch.class);

  /** The server's count can stay the same while one conflict goes and another comes. */
  private static final int LOOKS_PER_LISTING = 20;

  private final Remote remote;
  private final WriteBack writeBack;
  private final ServerConflicts server;
  private final MountConflicts conflicts;
  private final boolean setsAside;
  private final Consumer<RemotePath> listener;

  /** The ids of the conflicts of which the listener has heard, or is not to hear. */
  @GuardedBy("this")
  private final Set<String> known = new HashSet<>();

  /** The ids of the copies that cannot be set aside. */
  @GuardedBy("this")
  private final Set<String> staying = new HashSet<>();

  @GuardedBy("this")
  private int lastCount;

  @GuardedBy("this")
  private long looks;

  ConflictWatch(
      Remote remote,
      WriteBack writeBack,
      ServerConflicts server,
      MountConflicts conflicts,
      boolean setsAside,
      Consumer<RemotePath> listener) {
    this.remote = remote;
    this.writeBack = writeBack;
    this.server = server;
    this.conflicts = conflicts;
    this.setsAside = setsAside;
    this.listener = listener;
  }

  /** What the mount has sent since this time, before it served programs, still counts as new. */
  synchronized void skipOlderThan(long startNanos) {
    for (Conflict conflict : writeBack.conflicts.list()) {
      // An id is the time of its conflict in microseconds.
      if (conflict.id() < startNanos / 1000) {
        known.add(MountConflicts.idOf(conflict));
      }
    }
    for (OpenConflict conflict : listOnServer()) {
      known.add(conflict.id());
    }
  }

  /** For a chore. */
  synchronized void look() {
    lookAtJournal();
    int count = remote.isAnswering() ? remote.countConflicts() : lastCount;
    if (count != lastCount || (count > 0 && ++looks % LOOKS_PER_LISTING == 0)) {
      lastCount = count;
      tellOf(listOnServer());
    }
  }

  synchronized void lookAtJournal() {
    List<OpenConflict> open = conflicts.ofJournal();
    // Until the journal has been sent, a copy may be yet to come, or later changes may follow it.
    if (open.isEmpty() || !writeBack.journal.isDrained() || !remote.isAnswering()) {
      return;
    }
    boolean hasMoved = false;
    for (OpenConflict conflict : open) {
      // An editor removes its lock's copy by itself.
      if (setsAside
          && conflict.kind() == OpenConflict.Kind.COPY
          && !EditorLocks.isOne(conflict.path().last())
          && !staying.contains(conflict.id())) {
        hasMoved |= setAside(conflict);
      }
    }
    tellOf(open);
    if (hasMoved) {
      tellOf(listOnServer());
    }
  }

  @GuardedBy("this")
  private boolean setAside(OpenConflict conflict) {
    try {
      if (!remote.has(Capability.CONFLICT_SIDES)) {
        throw remote.isConnected()
            ? new FsException(Errno.EOPNOTSUPP, "the server is too old: upgrade it")
            : remote.unreachable();
      }
      known.add(
          new AsideCopies(conflicts.changes, server)
              .move(conflict, conflicts.baseOf(conflict.id())));
      writeBack.conflicts.forget(Disk.idOf(conflict.id().substring(1)).orElseThrow());
      LOG.info("{} is set aside; see 'larder resolve'", conflict.copy());
      return true;
    } catch (FsException e) {
      if (Remote.isUnanswered(e) || e.is(Errno.ESTALE)) {
        LOG.debug("cannot set {} aside yet: {}", conflict.copy(), e.getMessage());
      } else {
        staying.add(conflict.id());
        LOG.warn("{} stays in the tree: {}", conflict.copy(), e.getMessage());
      }
      return false;
    }
  }

  private List<OpenConflict> listOnServer() {
    try {
      return remote.isAnswering() ? server.listWithoutLoneJournals() : List.of();
    } catch (FsException e) {
      LOG.debug("cannot list the server's conflicts: {}", e.getMessage());
      return List.of();
    }
  }

  @GuardedBy("this")
  private void tellOf(List<OpenConflict> open) {
    Set<RemotePath> paths = new LinkedHashSet<>();
    for (OpenConflict conflict : open) {
      if (known.add(conflict.id())) {
        paths.add(conflict.path());
      }
    }
    paths.forEach(listener);
  }
}
