package dev.larder.proxy.files.inode;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Metadata;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** The inodes in use, by the server's id. It keeps them in step with the newest facts. */
public final class InodeTable {
  /** Hears of changes, under the table lock. */
  public interface Listener {
    /** The file's attributes, or one of its views, may have changed. */
    void changed(Inode inode);

    /** The name now leads to this inode; null if to nothing, or to a file that is not in use. */
    void named(DirEntry entry, @Nullable Inode inode, boolean isNotice);

    /** The server will report no more changes of the inode or of the names in it. */
    void leaseEnded(Inode inode);

    /** Another inode has taken this one's id. */
    void replaced(Inode inode);
  }

  private static final int DEEPEST = 1 << 14;

  public final TableLock lock = new TableLock();

  private final Metadata metadata;
  private final FileCache cache;
  private final Map<Long, Inode> inodes = new HashMap<>();
  private final Metadata.Listener learner = new Learner();

  /** The inode numbers of files that had one before the server gave them an id. */
  private final Map<Long, Long> numbers = new HashMap<>();

  private @Nullable Listener listener;

  public InodeTable(Metadata metadata, FileCache cache) {
    this.metadata = metadata;
    this.cache = cache;
  }

  /** Call it once, before the table is used. */
  public void listen(Listener only) {
    listener = only;
  }

  /** Call it once the cache is loaded. */
  public void start() {}

  public void learn(Facts facts, long sequence, List<Long> forgotten, boolean isNotice) {
    synchronized (lock) {
      metadata.learn(facts, sequence, forgotten, isNotice, learner);
    }
  }

  /** For a new link, which starts with no leases. */
  public void endAllLeases() {
    synchronized (lock) {
      List.copyOf(inodes.keySet()).forEach(learner::forgotten);
    }
  }

  public @Nullable Inode find(long id) {
    synchronized (lock) {
      return inodes.get(id);
    }
  }

  /** The inode of a file that was found under this name. The caller must release it. */
  public Inode retain(Attr attr, DirEntry entry) {
    synchronized (lock) {
      Inode inode = retain(attr);
      inode.update(attr);
      inode.seenAt(entry);
      return inode;
    }
  }

  /** The same for a file that was found by its path. */
  public Inode retain(Attr attr, RemotePath path) {
    synchronized (lock) {
      Inode inode = retain(attr);
      inode.path = path;
      return inode;
    }
  }

  private Inode retain(Attr attr) {
    Inode inode = inodes.get(attr.id());
    // Where the export's filesystem has no generations, an id can come back as another file.
    if (inode == null || !inode.matches(attr)) {
      inode = Inode.onServer(attr, numberOf(attr.id()));
      inodes.put(attr.id(), inode);
    }
    inode.users++;
    return inode;
  }

  public void retain(Inode inode) {
    synchronized (lock) {
      inode.users++;
    }
  }

  public void release(Inode inode) {
    synchronized (lock) {
      inode.users--;
      dropIfUnused(inode);
    }
  }

  /**
   * An inode outside the table, for a publish that an earlier process began.
   *
   * @param directory where the file goes if it is new, which its id of 0 says
   */
  public static Inode standIn(Ref file, Version base, long directory, boolean exclusive) {
    Attr attr = new Attr(file.id(), Mode.FILE | 0644, 1, 0, 0, 0, 0, 0, 0, 0, 0, base, false);
    Inode inode = file.id() == 0 ? Inode.deferred(attr, 0, exclusive) : Inode.onServer(attr, 0);
    inode.path = file.path();
    if (file.id() == 0) {
      Inode parent =
          Inode.onServer(
              new Attr(directory, Mode.DIRECTORY, 1, 0, 0, 0, 0, 0, 0, 0, 0, Version.NONE, false),
              0);
      parent.path = file.path().parent();
      inode.seenAt(new DirEntry(parent, file.path().last()));
    }
    return inode;
  }

  /** The inode number that programs see for the file with this id. */
  public long numberOf(long id) {
    synchronized (lock) {
      return numbers.getOrDefault(id, id);
    }
  }

  /** The inode's current attributes, without what is unpublished. It may ask the server. */
  public Known attrOf(Inode inode) {
    return inode.isOnServer()
        ? metadata.attr(inode.id(), () -> ref(inode))
        : new Known(inode.attr(), 0, 0);
  }

  /** Where the file is, as far as we know. The server finds it if it has moved since. */
  public Ref ref(Inode inode) {
    synchronized (lock) {
      Deque<Name> names = new ArrayDeque<>();
      Inode step = inode;
      for (DirEntry entry = entryOf(step); entry != null; entry = entryOf(step)) {
        names.addFirst(entry.name());
        step = entry.directory();
        if (names.size() > DEEPEST) {
          throw new FsException(Errno.ESTALE, "directories have been moved into each other");
        }
      }
      List<Name> path = new ArrayList<>(step.path.names());
      path.addAll(names);
      return new Ref(inode.id(), new RemotePath(path));
    }
  }

  /** The name that most likely still leads to the file. */
  public @Nullable DirEntry entryOf(Inode inode) {
    synchronized (lock) {
      List<DirEntry> entries = inode.entries;
      for (int i = entries.size() - 1; i >= 0; i--) {
        DirEntry entry = entries.get(i);
        if (entries.size() == 1 || idAt(entry) == inode.id()) {
          return entry;
        }
      }
      return entries.isEmpty() ? null : entries.get(entries.size() - 1);
    }
  }

  public @Nullable Inode parentOf(Inode inode) {
    DirEntry entry = entryOf(inode);
    return entry == null ? null : entry.directory();
  }

  /** The id last heard for the name: 0 if it was absent, -1 if nothing is known. */
  public long idAt(DirEntry entry) {
    return metadata.peekEntry(entry.directory().id(), entry.name());
  }

  public void seenAt(Inode inode, DirEntry entry) {
    synchronized (lock) {
      inode.seenAt(entry);
    }
  }

  /** Notes that this mount has removed the last name of the file with this id. */
  public void removed(long id) {
    synchronized (lock) {
      Inode inode = inodes.get(id);
      if (inode != null) {
        inode.remove();
      }
    }
  }

  /** Changes the attributes of a removed file, which exists only here. */
  public void changeRemoved(Inode inode, AttrChange change) {
    synchronized (lock) {
      inode.update(change.applyTo(inode.attr()));
    }
  }

  /** Compares the inode's views with the newest facts, and tells the listener. */
  public void recheck(Inode inode) {
    synchronized (lock) {
      Known known = metadata.peek(inode.id());
      if (known != null) {
        update(inode, known.attr(), known.sequence());
      } else {
        listener().changed(inode);
      }
    }
  }

  /** Tells the listener again where the name leads. */
  public void recheck(DirEntry entry) {
    synchronized (lock) {
      learner.entry(entry.directory().id(), entry.name(), idAt(entry), false);
    }
  }

  /** Enters a deferred file under the id that the server has given it. */
  void madeOnServer(Inode inode, long id) {
    inode.madeOnServer(id);
    if (isUnused(inode)) {
      // It only stands in for a publish of an earlier process.
      return;
    }
    numbers.put(id, inode.number);
    Inode twin = inodes.put(id, inode);
    if (twin != null) {
      listener().replaced(twin);
    }
  }

  void dropIfUnused(Inode inode) {
    if (isUnused(inode)) {
      inodes.remove(inode.id(), inode);
      if (inode.attr().links() == 0) {
        numbers.remove(inode.id());
      }
    }
  }

  private static boolean isUnused(Inode inode) {
    return inode.users == 0 && inode.views.isEmpty();
  }

  private void update(Inode inode, Attr attr, long sequence) {
    inode.update(attr);
    inode.views.forEach(view -> view.compare(attr, sequence));
    listener().changed(inode);
  }

  private Listener listener() {
    return requireNonNull(listener);
  }

  private final class Learner implements Metadata.Listener {
    @Override
    public void attr(Attr attr, long sequence) {
      if (attr.isFile()) {
        cache.restamp(attr.id(), attr.version());
      }
      Inode inode = inodes.get(attr.id());
      if (inode != null && inode.matches(attr)) {
        update(inode, attr, sequence);
      } else if (inode == null && attr.links() == 0) {
        numbers.remove(attr.id());
      }
    }

    @Override
    public void entry(long directory, Name name, long id, boolean isNotice) {
      Inode parent = inodes.get(directory);
      if (parent == null || !parent.isDirectory() || parent.deferred.containsKey(name)) {
        return;
      }
      DirEntry entry = new DirEntry(parent, name);
      Inode inode = inodes.get(id);
      if (inode != null) {
        inode.seenAt(entry);
      }
      listener().named(entry, inode, isNotice);
    }

    @Override
    public void forgotten(long id) {
      Inode inode = inodes.get(id);
      if (inode != null) {
        listener().leaseEnded(inode);
      }
    }
  }
}
