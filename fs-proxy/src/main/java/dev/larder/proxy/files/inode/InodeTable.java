package dev.larder.proxy.files.inode;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Listed;
import dev.larder.proxy.metadata.Metadata;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CopyOnWriteArrayList;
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

    /** The content that had the first version while it was in the journal now has the second. */
    void rebased(Inode inode, Version logged, Version stored);
  }

  private static final int DEEPEST = 1 << 14;

  public final TableLock lock = new TableLock();
  public final Overlay overlay;

  private final Metadata metadata;
  private final FileCache cache;
  private final Map<Long, Inode> inodes = new HashMap<>();
  private final Metadata.Listener learner = new Learner();
  private final Identities identities;
  private final Runnable saveIdentities;

  private final List<Listener> listeners = new CopyOnWriteArrayList<>();

  public InodeTable(Metadata metadata, FileCache cache) {
    this.metadata = metadata;
    this.cache = cache;
    identities = new Identities(cache, Identities.MOST);
    saveIdentities = identities::save;
    overlay = new Overlay(this, metadata);
  }

  /** Listeners hear in the order in which they were added. */
  public void listen(Listener listener) {
    listeners.add(listener);
  }

  /** Call it once the cache is loaded. */
  public void start() {
    identities.load();
  }

  public void learn(Facts facts, long sequence, List<Long> forgotten, boolean isNotice) {
    synchronized (lock) {
      metadata.learn(facts, sequence, forgotten, isNotice, learner);
    }
    saveLater();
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

  /** The inode of a file that was found by its path. The caller must release it. */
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
      ShownIdentity identity = identities.get(attr.id());
      inode = Inode.onServer(attr, identity.number());
      inode.identity = identity;
      inodes.put(attr.id(), inode);
      // The facts may have come before the identities were loaded.
      followNewest(attr.id());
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
      Inode inode = inodes.get(id);
      return inode != null && !inode.isRemoved() ? inode.number : identities.get(id).number();
    }
  }

  /** What programs see of the file with this id; null if nothing is known of it. */
  public @Nullable Attr shownWithId(long id) {
    synchronized (lock) {
      Inode inode = inodes.get(id);
      if (inode != null && !inode.isRemoved()) {
        return inode.shown(inode.currentView());
      }
      Known known = metadata.peek(id);
      if (known == null) {
        return null;
      }
      ShownIdentity identity = identities.get(id);
      Attr attr = identity.applyTo(known.attr());
      return attr.withIdentity(identity.number(), attr.links(), attr.ctime());
    }
  }

  /** What programs see of the file through this view. */
  public Attr shown(ViewState view) {
    synchronized (lock) {
      return view.inode.shown(view);
    }
  }

  /**
   * What programs see of the file, for a publish's note. One of an earlier process may not know.
   */
  public Optional<Attr> shownIfKnown(ViewState view) {
    synchronized (lock) {
      return Optional.ofNullable(view.inode.isStandIn() ? view.shownEarlier : shown(view));
    }
  }

  /** Keeps the file's times as they are until its publish is answered, or the result is closed. */
  public Held holdTimes(Inode inode) {
    assert inode.commit.isHeldByCurrentThread();
    synchronized (lock) {
      inode.held = inode.visible();
    }
    return () -> {
      synchronized (lock) {
        if (inode.held != null) {
          inode.held = null;
          followNewest(inode.id());
          recheck(inode);
        }
      }
      saveLater();
    };
  }

  /** Notes that a program has set the file's mtime on the server, which is then the one to show. */
  public void mtimeSet(Inode inode) {
    synchronized (lock) {
      if (inode.isOnServer()) {
        setIdentity(inode.id(), inode, inode.identity.withServerMtime());
        recheck(inode);
      }
    }
    saveLater();
  }

  /** The inode's current attributes, without what is unpublished. It may ask the server. */
  public Known attrOf(Inode inode) {
    return inode.hasLoggedChanges() ? new Known(inode.attr(), 0, 0) : serverAttrOf(inode);
  }

  /** The inode's attributes on the server, without what is in the journal. It may ask. */
  Known serverAttrOf(Inode inode) {
    return inode.isOnServer()
        ? metadata.attr(inode.id(), () -> ref(inode))
        : new Known(inode.attr(), 0, 0);
  }

  /** The file that has this name on the server, without what is in the journal. It may ask. */
  public Optional<Known> lookUpOnServer(DirEntry entry) {
    Inode directory = entry.directory();
    return metadata.lookup(directory.id(), () -> ref(directory), entry.name());
  }

  /** The directory's names on the server, without what is in the journal. It may ask. */
  public List<Listed> listOnServer(Inode directory) {
    return metadata.list(directory.id(), () -> ref(directory));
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
        if (entries.size() == 1
            || (overlay.covers(entry)
                ? inode.equals(overlay.at(entry))
                : idAt(entry) == inode.id())) {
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
      inode.show(change.applyTo(inode.attr()));
    }
  }

  /** Compares the inode's views with the newest facts, and tells the listener. */
  public void recheck(Inode inode) {
    synchronized (lock) {
      Known known = metadata.peek(inode.id());
      if (known != null) {
        update(inode, known.attr(), known.sequence());
      } else {
        listeners.forEach(each -> each.changed(inode));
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
    assert Thread.holdsLock(lock);
    inode.madeOnServer(id);
    if (isUnused(inode)) {
      // It only stands in for a publish of an earlier process.
      return;
    }
    Inode twin = inodes.put(id, inode);
    if (twin != null) {
      listeners.forEach(each -> each.replaced(twin));
    }
  }

  long newNumber() {
    return identities.newNumber();
  }

  /**
   * Goes on showing a file as before, now that the server has stored it under this id.
   *
   * @param shown what programs saw, with the inode number in place of the id
   * @param stored the server's attributes, if they are the result of our change alone
   */
  void keepIdentity(Inode inode, long id, Attr shown, @Nullable Attr stored) {
    assert Thread.holdsLock(lock);
    Inode inUse = inodes.get(id);
    if (inUse != null && !inUse.equals(inode)) {
      // We stand in for an earlier process, and programs have seen the file since.
      return;
    }
    boolean unchanged =
        stored != null
            && stored.mode() == shown.mode()
            && stored.uid() == shown.uid()
            && stored.gid() == shown.gid()
            && stored.links() == shown.links();
    ShownIdentity identity =
        stored != null && unchanged
            ? ShownIdentity.keeping(shown, stored)
            : ShownIdentity.changedSince(shown, stored);
    inode.identity = identity;
    inode.held = null;
    identities.put(id, identity);
    followNewest(id);
  }

  /** Has the identities outlast a kill of the process. */
  void saveIdentities() {
    assert !Thread.holdsLock(lock);
    identities.save();
  }

  /**
   * Goes on showing a directory's ctime as before. Its mtime is the server's, so that all mounts
   * agree on it.
   */
  void keepCtime(Inode directory, Attr shown) {
    Known known = metadata.peek(directory.id());
    if (known != null) {
      Attr stored = known.attr();
      keepIdentity(
          directory,
          stored.id(),
          shown.withContent(shown.size(), shown.sectors(), stored.mtime()),
          stored);
    }
  }

  void keepNumber(long id, long number) {
    identities.put(id, ShownIdentity.of(number));
  }

  void rebased(Inode inode, Version logged, Version stored) {
    listeners.forEach(each -> each.rebased(inode, logged, stored));
  }

  void saveLater() {
    if (identities.hasUnsaved()) {
      cache.writeLater(saveIdentities);
    }
  }

  private void followNewest(long id) {
    Known known = metadata.peek(id);
    // What was saved for an offline start may be older than the identity.
    if (known != null && known.sequence() > 0) {
      follow(known.attr());
    }
  }

  private void follow(Attr attr) {
    assert Thread.holdsLock(lock);
    Inode found = inodes.get(attr.id());
    Inode inode = found != null && found.matches(attr) ? found : null;
    if (inode == null || !(inode.mayBeOwn(attr) || inode.hasLoggedChanges())) {
      ShownIdentity identity = inode != null ? inode.identity : identities.get(attr.id());
      ShownIdentity next = identity.isRedundant(attr.id()) ? identity : identity.after(attr);
      if (!next.isSameAs(identity)) {
        setIdentity(attr.id(), inode, next);
      }
    }
    if (attr.links() == 0) {
      identities.remove(attr.id());
    }
  }

  private void setIdentity(long id, @Nullable Inode inode, ShownIdentity identity) {
    if (inode != null) {
      inode.identity = identity;
    }
    identities.put(id, identity);
  }

  void dropIfUnused(Inode inode) {
    assert Thread.holdsLock(lock);
    if (isUnused(inode)) {
      inodes.remove(inode.id(), inode);
    }
  }

  private static boolean isUnused(Inode inode) {
    return inode.users == 0 && inode.views.isEmpty();
  }

  private void update(Inode inode, Attr attr, long sequence) {
    inode.update(attr);
    inode.views.forEach(view -> view.compare(inode.visible(), sequence));
    listeners.forEach(each -> each.changed(inode));
  }

  private final class Learner implements Metadata.Listener {
    @Override
    public void attr(Attr attr, long sequence) {
      if (attr.isFile()) {
        cache.restamp(attr.id(), attr.version());
      }
      follow(attr);
      Inode inode = inodes.get(attr.id());
      if (inode != null && inode.matches(attr)) {
        update(inode, attr, sequence);
      }
    }

    @Override
    public void entry(long directory, Name name, long id, boolean isNotice) {
      Inode parent = inodes.get(directory);
      if (parent == null
          || !parent.isDirectory()
          || parent.deferred.containsKey(name)
          || parent.claims.containsKey(name)) {
        return;
      }
      DirEntry entry = new DirEntry(parent, name);
      Inode inode = inodes.get(id);
      if (inode != null) {
        inode.seenAt(entry);
      }
      listeners.forEach(each -> each.named(entry, inode, isNotice));
    }

    @Override
    public void forgotten(long id) {
      Inode inode = inodes.get(id);
      if (inode != null) {
        listeners.forEach(each -> each.leaseEnded(inode));
      }
    }
  }
}
