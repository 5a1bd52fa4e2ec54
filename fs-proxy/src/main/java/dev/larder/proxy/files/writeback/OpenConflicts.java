package dev.larder.proxy.files.writeback;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.journal.EditorLocks;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.journal.Conflict;
import dev.larder.proxy.journal.ConflictList;
import dev.larder.proxy.journal.Journal;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Remote;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Finds out which conflicts have been dealt with: those whose copy is renamed or deleted. */
public final class OpenConflicts {
  private static final Logger LOG = LoggerFactory.getLogger(OpenConflicts.class);

  private final Journal journal;
  private final Remote remote;
  private final Metadata metadata;
  private final InodeTable inodes;

  OpenConflicts(Journal journal, Remote remote, Metadata metadata, InodeTable inodes) {
    this.journal = journal;
    this.remote = remote;
    this.metadata = metadata;
    this.inodes = inodes;
  }

  /** As far as is known without asking the server. */
  public List<Conflict> list() {
    return journal.conflicts.list().stream().filter(conflict -> !isKnownGone(conflict)).toList();
  }

  /**
   * The conflict copy that an editor here means by the name of its lock or swap file, since another
   * editor's has that name. It may ask the server. The caller must release the file.
   */
  public Optional<Map.Entry<DirEntry, Inode>> retainOwnLock(DirEntry entry) {
    Inode directory = entry.directory();
    if (!EditorLocks.isOne(entry.name()) || inodes.overlay.covers(entry)) {
      return Optional.empty();
    }
    for (Conflict conflict : list()) {
      if (ConflictList.isLock(conflict, directory.id(), entry.name())) {
        DirEntry copy = new DirEntry(directory, conflict.copy().last());
        Optional<Known> file = inodes.lookUpOnServer(copy);
        if (file.isPresent()) {
          return Optional.of(Map.entry(copy, inodes.retain(file.get().attr(), copy)));
        }
      }
    }
    return Optional.empty();
  }

  /** Call it when a program has made a file of this name. */
  public void made(DirEntry entry) {
    if (EditorLocks.isOne(entry.name())) {
      journal.conflicts.lockMade(entry.directory().id(), entry.name());
    }
  }

  /** Returns whether there was such a conflict. */
  public boolean forget(long id) {
    return journal.conflicts.forget(Set.of(id));
  }

  /** For a chore. The leases that it takes keep {@link #list} current. */
  public void refresh() {
    List<Conflict> all = journal.conflicts.list();
    // Until the journal has been sent, a copy may be yet to come.
    if (!all.isEmpty() && journal.live() == 0 && remote.isAnswering() && !metadata.isOffline()) {
      journal.conflicts.forget(
          all.stream()
              .filter(it -> it.hasCopy() && isGone(it))
              .map(Conflict::id)
              .collect(Collectors.toSet()));
    }
  }

  private boolean isKnownGone(Conflict conflict) {
    if (conflict.directory() == 0) {
      return false;
    }
    Name name = conflict.copy().last();
    Inode directory = inodes.find(conflict.directory());
    DirEntry entry = directory == null ? null : new DirEntry(directory, name);
    if (entry != null && inodes.overlay.covers(entry)) {
      return inodes.overlay.at(entry) == null;
    }
    return journal.isDrained() && metadata.entryValidMillis(conflict.directory(), name, 0) > 0;
  }

  private boolean isGone(Conflict conflict) {
    RemotePath copy = conflict.copy();
    try {
      if (conflict.directory() == 0) {
        metadata.fetchAttr(new Ref(0, copy));
        return false;
      }
      return metadata
              .lookup(
                  conflict.directory(),
                  () -> new Ref(conflict.directory(), copy.parent()),
                  copy.last())
              .isEmpty()
          && !metadata.isOffline();
    } catch (FsException e) {
      LOG.debug("looking for {}: {}", copy, e.getMessage());
      return e.is(Errno.ENOENT, Errno.ESTALE, Errno.ENOTDIR);
    }
  }
}
