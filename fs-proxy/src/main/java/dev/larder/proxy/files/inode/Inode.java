package dev.larder.proxy.files.inode;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.wire.Reply;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.locks.ReentrantLock;
import org.jspecify.annotations.Nullable;

/**
 * A file or directory that the kernel, or some work of ours, refers to. It changes only under the
 * {@link TableLock}; the public methods need no lock unless they say so.
 */
public final class Inode {
  /** Where the file exists. */
  public enum Life {
    /** Created here in a delegated directory. The server hears of it at its publish or a recall. */
    DEFERRED,
    /** Created here under write-back. It is in the journal, and the server has not answered. */
    LOGGED,
    ON_SERVER,
    /** This mount removed its last name, so what is written to it goes nowhere. */
    REMOVED,
    /** Removed before the server had given it an id. */
    DISCARDED
  }

  private static final int ENTRIES_REMEMBERED = 8;

  /** What programs see as {@code st_ino}. It never changes, unlike {@link #id}. */
  public final long number;

  public final int type;

  /** Held while a view of the file is opened or closed, so that opens share one download. */
  public final ReentrantLock opening = new ReentrantLock();

  /**
   * Held while the server is told to create, publish or remove the file, to keep those in order.
   */
  public final ReentrantLock commit = new ReentrantLock();

  final List<ViewState> views = new ArrayList<>(0);

  /** Where it has been seen, the latest last. */
  final List<DirEntry> entries = new ArrayList<>(1);

  /** The deferred files in this directory. */
  final Map<Name, Inode> deferred;

  /** The names in this directory that changes in the journal have touched. */
  final Map<Name, Pending.Claim> claims;

  /** While changes of it are in the journal. Its attributes are then theirs, not the server's. */
  volatile @Nullable Pending pending;

  /** Where it is if it has no entries. */
  RemotePath path = RemotePath.ROOT;

  /** Its kernel inodes, and the work of ours that has no view yet. */
  int users;

  ShownIdentity identity;

  // As changes in the journal have set them. Reading them needs no lock.
  volatile byte @Nullable [] loggedTarget;
  volatile @Nullable List<Reply.Xattr> loggedXattrs;

  /** While a publish is under way: the visible attributes from before it. */
  @Nullable Attr held;

  private final boolean exclusive;
  private volatile Life life;
  private volatile Attr attr;

  private Inode(Attr attr, long number, Life life, boolean exclusive) {
    this.attr = attr;
    this.number = number;
    identity = ShownIdentity.of(number);
    this.life = life;
    this.exclusive = exclusive;
    type = attr.mode() & Mode.TYPE;
    deferred = attr.isDirectory() ? new HashMap<>() : Collections.emptyMap();
    claims = attr.isDirectory() ? new LinkedHashMap<>(2) : Collections.emptyMap();
  }

  static Inode onServer(Attr attr, long number) {
    return new Inode(attr, number, Life.ON_SERVER, false);
  }

  static Inode deferred(Attr attr, long number, boolean exclusive) {
    return new Inode(attr, number, Life.DEFERRED, exclusive);
  }

  static Inode logged(Attr attr, long number) {
    return new Inode(attr, number, Life.LOGGED, false);
  }

  /** The server's id of the file; 0 while it has none. */
  public long id() {
    return attr.id();
  }

  /** How the journal names the file. */
  public long key() {
    return isLocalOnly() ? number : id();
  }

  public boolean hasLoggedChanges() {
    return pending != null;
  }

  /** The newest attributes heard or logged, without what is unpublished. */
  public Attr attr() {
    return attr;
  }

  public Life life() {
    return life;
  }

  /** Whether the file has no id from the server. */
  public boolean isLocalOnly() {
    Life now = life;
    return now == Life.DEFERRED || now == Life.LOGGED || now == Life.DISCARDED;
  }

  public boolean isRemoved() {
    Life now = life;
    return now == Life.REMOVED || now == Life.DISCARDED;
  }

  public boolean isOnServer() {
    return life == Life.ON_SERVER;
  }

  public boolean isFile() {
    return type == Mode.FILE;
  }

  public boolean isDirectory() {
    return type == Mode.DIRECTORY;
  }

  /** Whether a deferred file was created with {@code O_EXCL}. */
  public boolean isExclusive() {
    return exclusive;
  }

  /** The view that new opens share, if there is one. The caller holds the table lock. */
  public @Nullable ViewState currentView() {
    ViewState current = null;
    for (ViewState view : views) {
      // A file that the server does not have cannot be opened in any other version.
      boolean shared = !view.isPrivate && (!view.isSuperseded() || !isOnServer());
      if (shared && (current == null || view.isDirty())) {
        current = view;
      }
    }
    return current;
  }

  /** What programs see of the file through this view, or none. The caller holds the table lock. */
  public Attr shown(@Nullable ViewState view) {
    Attr base = view == null ? visible() : view.describe();
    return base.withIdentity(number, isRemoved() ? 0 : base.links(), base.ctime());
  }

  /** Whether it only serves a publish of an earlier process, so that no program sees it. */
  boolean isStandIn() {
    return number == 0;
  }

  /** The newest attributes, with the times that programs see. */
  Attr visible() {
    Attr before = held;
    if (pending != null) {
      return attr;
    }
    return before == null
        ? identity.applyTo(attr)
        : attr.withContent(attr.size(), attr.sectors(), before.mtime())
            .withIdentity(attr.id(), attr.links(), before.ctime());
  }

  /** Whether these may be the result of our publish, which is heard of before it is answered. */
  boolean mayBeOwn(Attr newer) {
    return held != null && !held.version().sameContent(newer.version());
  }

  /** Whether these are attributes of this file, and not of a later one with a reused id. */
  boolean matches(Attr other) {
    return type == (other.mode() & Mode.TYPE) && !(isRemoved() && other.links() > 0);
  }

  void show(Attr logged) {
    attr = logged;
  }

  void update(Attr newer) {
    Pending changes = pending;
    if (changes != null) {
      // Only attributes are pending, and they must not hide an edit that was made in the export.
      if (isFile()
          && changes.contents == 0
          && !attr.version().sameContent(newer.version())
          && attr.mtime() != newer.mtime()) {
        attr =
            attr.withContent(newer.size(), newer.sectors(), newer.mtime())
                .withVersion(newer.version(), false);
        changes.diverged = true;
      }
      return;
    }
    attr = newer;
    if (held != null && !mayBeOwn(newer)) {
      held = identity.applyTo(newer);
    }
  }

  void madeOnServer(long id) {
    if (life != Life.DEFERRED && life != Life.LOGGED) {
      throw new IllegalStateException("a file that is " + life + " cannot be made");
    }
    attr = attr.withIdentity(id, attr.links(), attr.ctime());
    life = Life.ON_SERVER;
  }

  void remove() {
    life = isLocalOnly() ? Life.DISCARDED : Life.REMOVED;
  }

  void seenAt(DirEntry entry) {
    if (entries.isEmpty() || !entries.get(entries.size() - 1).equals(entry)) {
      entries.remove(entry);
      if (entries.size() == ENTRIES_REMEMBERED) {
        entries.remove(0);
      }
      entries.add(entry);
    }
  }
}
