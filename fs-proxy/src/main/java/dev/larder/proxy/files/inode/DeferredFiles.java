package dev.larder.proxy.files.inode;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Name;
import dev.larder.protocol.Version;
import dev.larder.proxy.remote.Remote;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * The delegated directories, and the files in them that the server has not heard of. Creating a
 * file there without asking is safe because no other mount has looked at the directory; before one
 * may, the server recalls it.
 */
public final class DeferredFiles {
  private final InodeTable table;
  private final TableLock lock;
  private final Remote remote;

  @GuardedBy("lock")
  private final DeferralGrants delegations = new DeferralGrants();

  public DeferredFiles(InodeTable table, Remote remote) {
    this.table = table;
    this.lock = table.lock;
    this.remote = remote;
  }

  public void delegate(long directory, long sequence) {
    synchronized (lock) {
      delegations.grant(directory, sequence);
    }
  }

  /** Ends a delegation, and returns the files that must now be made. */
  public List<Inode> recall(long directoryId, long sequence) {
    synchronized (lock) {
      delegations.recall(directoryId, sequence);
      Inode directory = table.find(directoryId);
      return directory == null ? List.of() : List.copyOf(directory.deferred.values());
    }
  }

  /** Delegations end with their link. */
  public void recallAll() {
    synchronized (lock) {
      delegations.clear();
    }
  }

  /** For how long the directory is ours; 0 if it is not. */
  public long delegatedMillis(Inode directory) {
    synchronized (lock) {
      long sequence = delegations.sequenceOf(directory.id());
      return sequence == 0 ? 0 : remote.validMillis(sequence);
    }
  }

  public boolean mayDefer(DirEntry entry) {
    return delegatedMillis(entry.directory()) > 0 && table.idAt(entry) <= 0;
  }

  /** A new file that has no name until it is {@linkplain #add added}. */
  public Inode newFile(int mode, AttrChange attrs, boolean exclusive) {
    Attr blank = new Attr(0, mode, 1, 0, 0, 0, 0, 0, 0, 0, attrs.mtime(), Version.NONE, false);
    return Inode.deferred(attrs.applyTo(blank), table.newNumber(), exclusive);
  }

  /** Gives a new file its name. Returns false if the directory has been recalled meanwhile. */
  public boolean add(DirEntry entry, Inode inode) {
    synchronized (lock) {
      if (!mayDefer(entry)) {
        return false;
      }
      inode.seenAt(entry);
      entry.directory().deferred.put(entry.name(), inode);
      return true;
    }
  }

  public @Nullable Inode at(DirEntry entry) {
    synchronized (lock) {
      return entry.directory().deferred.get(entry.name());
    }
  }

  public Map<Name, Inode> in(Inode directory) {
    synchronized (lock) {
      return Map.copyOf(directory.deferred);
    }
  }

  /** Removes a deferred file, of which the server then never hears. */
  public void discard(Inode inode) {
    synchronized (lock) {
      inode.remove();
      withdraw(inode);
    }
  }

  /** Hands the file's name, if it is a deferred one, back to what the server says of it. */
  void withdraw(Inode inode) {
    assert Thread.holdsLock(lock);
    for (DirEntry entry : List.copyOf(inode.entries)) {
      if (entry.directory().deferred.remove(entry.name(), inode)) {
        table.recheck(entry);
      }
    }
    table.recheck(inode);
  }
}
