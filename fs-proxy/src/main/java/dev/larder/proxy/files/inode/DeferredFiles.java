package dev.larder.proxy.files.inode;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Name;
import dev.larder.protocol.Version;
import dev.larder.proxy.remote.Remote;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;

/**
 * The delegated directories, and the files in them that the server has not heard of. Creating a
 * file there without asking is safe because no other mount has looked at the directory; before one
 * may, the server recalls it.
 */
public final class DeferredFiles {
  /** Above every id that an ordinary disk gives, and still exact in a double. */
  private static final long FIRST_NUMBER = 1L << 52;

  private final InodeTable table;
  private final TableLock lock;
  private final Remote remote;
  private final AtomicLong numbers = new AtomicLong(FIRST_NUMBER);

  // By directory, the sequence numbers of its latest delegation and of its latest recall.
  private final Map<Long, Long> delegated = new HashMap<>();
  private final Map<Long, Long> recalled = new HashMap<>();

  public DeferredFiles(InodeTable table, Remote remote) {
    this.table = table;
    this.lock = table.lock;
    this.remote = remote;
  }

  public void delegate(long directory, long sequence) {
    synchronized (lock) {
      // The recall may have overtaken the reply.
      if (sequence > recalled.getOrDefault(directory, 0L)) {
        delegated.put(directory, sequence);
      }
    }
  }

  /** Ends a delegation, and returns the files that must now be made. */
  public List<Inode> recall(long directoryId, long sequence) {
    synchronized (lock) {
      recalled.merge(directoryId, sequence, Math::max);
      delegated.remove(directoryId);
      Inode directory = table.find(directoryId);
      return directory == null ? List.of() : List.copyOf(directory.deferred.values());
    }
  }

  /** Delegations end with their link. */
  public void recallAll() {
    synchronized (lock) {
      delegated.clear();
      recalled.clear();
    }
  }

  /** For how long the directory is ours; 0 if it is not. */
  public long delegatedMillis(Inode directory) {
    synchronized (lock) {
      Long sequence = delegated.get(directory.id());
      return sequence == null ? 0 : remote.validMillis(sequence);
    }
  }

  public boolean mayDefer(DirEntry entry) {
    return delegatedMillis(entry.directory()) > 0 && table.idAt(entry) <= 0;
  }

  /** A new file that has no name until it is {@linkplain #add added}. */
  public Inode newFile(int mode, AttrChange attrs, boolean exclusive) {
    Attr blank = new Attr(0, mode, 1, 0, 0, 0, 0, 0, 0, 0, attrs.mtime(), Version.NONE, false);
    return Inode.deferred(attrs.applyTo(blank), numbers.incrementAndGet(), exclusive);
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

  /** Notes that the server has made the file, empty. */
  public void made(Inode inode, Attr attr) {
    synchronized (lock) {
      inode.views.forEach(view -> view.rebase(attr.version()));
      table.madeOnServer(inode, attr.id());
      withdraw(inode);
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
    for (DirEntry entry : List.copyOf(inode.entries)) {
      if (entry.directory().deferred.remove(entry.name(), inode)) {
        table.recheck(entry);
      }
    }
    table.recheck(inode);
  }
}
