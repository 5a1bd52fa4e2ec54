package dev.larder.proxy.files.inode;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.wire.Reply;
import dev.larder.proxy.metadata.Metadata;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * What programs see in place of the server's state while changes are in the journal: names that are
 * claimed or gone, and files' attributes and content. It hangs on the inodes, which it keeps in
 * use, so nothing evicts it. Each part goes when the last change that touched it has ended.
 */
public final class Overlay {
  private static final long DIRECTORY_BYTES = Blocks.PAGE;

  private final InodeTable table;
  private final TableLock lock;
  private final Metadata metadata;

  private volatile boolean trustsOldFacts;

  public Overlay(InodeTable table, Metadata metadata) {
    this.table = table;
    this.lock = table.lock;
    this.metadata = metadata;
  }

  /** Whether the overlay, and not the server, says where this name leads. */
  public boolean covers(DirEntry entry) {
    synchronized (lock) {
      Inode directory = entry.directory();
      return directory.isLocalOnly() || directory.claims.containsKey(entry.name());
    }
  }

  /** The file that has a covered name; null if none has. */
  public @Nullable Inode at(DirEntry entry) {
    synchronized (lock) {
      Pending.Claim claim = entry.directory().claims.get(entry.name());
      return claim == null ? null : claim.inode;
    }
  }

  /**
   * A directory's covered names.
   *
   * @param whole whether it has no others
   */
  public record Names(Map<Name, Optional<Inode>> claimed, boolean whole) {}

  public Names in(Inode directory) {
    synchronized (lock) {
      Map<Name, Optional<Inode>> claimed = new LinkedHashMap<>();
      directory.claims.forEach(
          (name, claim) -> claimed.put(name, Optional.ofNullable(claim.inode)));
      directory.deferred.forEach((name, inode) -> claimed.put(name, Optional.of(inode)));
      return new Names(claimed, directory.isLocalOnly());
    }
  }

  /** Offline, what was last heard stands in for what is sure. */
  public void trustOldFacts(boolean offline) {
    trustsOldFacts = offline;
  }

  /** Whether the mount works offline, or is still catching up. */
  public boolean isOffline() {
    return trustsOldFacts;
  }

  /** Whether the name is sure to lead to this file, or with null to none. */
  public boolean leadsTo(DirEntry entry, @Nullable Inode inode) {
    synchronized (lock) {
      if (covers(entry)) {
        return Objects.equals(at(entry), inode);
      }
      long id = inode == null ? 0 : inode.id();
      return (inode == null || inode.isOnServer())
          && !entry.directory().deferred.containsKey(entry.name())
          && (trustsOldFacts
              ? table.idAt(entry) == id
              : metadata.entryValidMillis(entry.directory().id(), entry.name(), id) > 0);
    }
  }

  /** The names that are sure to lead to the file. It may have others. */
  public List<DirEntry> namesOf(Inode inode) {
    synchronized (lock) {
      return inode.entries.stream().filter(entry -> leadsTo(entry, inode)).toList();
    }
  }

  /** How a change is to name the file; null if we cannot say which version the server has. */
  public @Nullable Expected expected(Inode inode) {
    synchronized (lock) {
      Pending pending = inode.pending;
      Version version = pending != null ? pending.serverVersion : inode.attr().version();
      if (inode.isRemoved()
          || (pending != null && pending.diverged)
          || (inode.isFile() && version.isProvisional() && !trustsOldFacts)) {
        return null;
      }
      return new Expected(inode.key(), inode.isFile() ? version : Version.NONE);
    }
  }

  /** How a change is to name the file of a view that is not its newest. */
  public Expected expectedBy(ViewState view) {
    Expected copy = view.conflictCopy;
    return copy != null ? copy : new Expected(view.inode.key(), view.base());
  }

  /**
   * Whether such a view builds on a version of the server's that the mount knows to be replaced.
   */
  public boolean isOutdated(ViewState view) {
    boolean isBehind = view.isSuperseded() || !view.base().sameContent(view.inode.attr().version());
    return isBehind && view.conflictCopy == null && !view.base().isProvisional();
  }

  /** Whether the file cannot be opened until the journal has been sent. */
  public boolean lacksContent(Inode inode) {
    synchronized (lock) {
      return inode.pending != null && inode.pending.lacksContent;
    }
  }

  /** Whether the server has the file, and the journal has newer content for it. */
  public boolean isRewritten(Inode inode) {
    synchronized (lock) {
      return inode.isOnServer() && inode.pending != null && inode.pending.contents > 0;
    }
  }

  public Place placeOf(DirEntry entry) {
    synchronized (lock) {
      return new Place(
          entry.directory().key(), table.ref(entry.directory()).path().child(entry.name()));
    }
  }

  /** Why the server has refused a change of this name, if it has. */
  public @Nullable FsException refusalOf(DirEntry entry) {
    synchronized (lock) {
      Pending.Claim claim = entry.directory().claims.get(entry.name());
      Inode directory = entry.directory();
      return claim != null && claim.refusals.cause != null
          ? claim.refusals.cause
          : directory.isLocalOnly() ? refusalOf(directory) : null;
    }
  }

  /** Why the server has refused a change of this file, if it has. */
  public @Nullable FsException refusalOf(Inode inode) {
    synchronized (lock) {
      return inode.pending == null ? null : inode.pending.refusals.cause;
    }
  }

  /** Why the server has refused a change of a name in this directory, if it has. */
  public Optional<FsException> refusalIn(Inode directory) {
    synchronized (lock) {
      return directory.claims.values().stream()
          .map(claim -> claim.refusals.cause)
          .filter(Objects::nonNull)
          .findFirst();
    }
  }

  /** A file, directory or symlink that no one can find until an {@link Edit} gives it a name. */
  public Inode newInode(Inode directory, int mode, AttrChange attrs, int targetLength) {
    return newInode(directory, mode, attrs, targetLength, table.newNumber());
  }

  /** A new file that has no name yet, with the inode number that an earlier process gave it. */
  public Inode newInode(
      Inode directory, int mode, AttrChange attrs, int targetLength, long number) {
    Attr parent = directory.attr();
    boolean isDirectory = Mode.is(mode, Mode.DIRECTORY);
    // Some filesystems do not count a directory's links, and give each 1.
    Attr blank =
        new Attr(
            0,
            mode | (isDirectory ? parent.mode() & Mode.SETGID : 0),
            isDirectory ? Math.min(2, Math.max(1, parent.links())) : 1,
            0,
            0,
            isDirectory ? parent.device() : 0,
            isDirectory ? DIRECTORY_BYTES : targetLength,
            0,
            attrs.mtime(),
            0,
            attrs.mtime(),
            Version.provisional(),
            false);
    return Inode.logged(attrs.applyTo(blank), number);
  }

  public Edit newEdit(long time) {
    return new Edit(table, metadata.extras(), time);
  }

  /** Takes note of what the server has made of a file's changes so far. */
  public void settled(Inode inode, Reply.Settled result, @Nullable Attr stored) {
    synchronized (lock) {
      Pending pending = inode.pending;
      if (pending == null || inode.isRemoved()) {
        return;
      }
      if (inode.isLocalOnly() && result.id() != 0) {
        table.madeOnServer(inode, result.id());
        table.keepNumber(result.id(), inode.number);
      }
      pending.serverVersion = result.version();
      pending.stored =
          stored != null && (!inode.isFile() || stored.version().sameContent(result.version()))
              ? stored
              : null;
      if (result.id() != inode.id()
          || inode.isLocalOnly()
          || (inode.isFile() && result.version().stamp() == 0)) {
        Edit.diverge(table, inode);
      }
      if (result.id() != inode.id() && result.id() != 0) {
        // Where an older view has written too, the copy is that view's alone.
        inode.views.stream()
            .filter(view -> view.standing() == ViewState.Standing.DIVERGED)
            .filter(view -> view.hasWrittenAside || !pending.hasWriteAside)
            .forEach(view -> view.conflictCopy = new Expected(result.id(), result.version()));
      }
    }
  }

  /** Lets a file that an earlier process made keep the inode number that it had then. */
  public void settledEarlier(Reply.Settled result) {
    synchronized (lock) {
      if (Change.isLocalKey(result.key()) && result.id() != 0 && table.find(result.id()) == null) {
        table.keepNumber(result.id(), result.key());
      }
    }
  }

  /** Runs steps that no lookup may see half of. */
  public void atOnce(Runnable steps) {
    synchronized (lock) {
      steps.run();
    }
    table.saveLater();
  }
}
