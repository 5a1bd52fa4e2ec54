package dev.larder.proxy.files.inode;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Expected;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.metadata.Known;
import org.jspecify.annotations.Nullable;

/**
 * Which version of a file a view shows, and whether that is still the newest. It changes only under
 * the {@link TableLock}, through {@link ViewTable}.
 */
public final class ViewState {
  /** How the view stands to the server's version. In all but the first, new opens go elsewhere. */
  public enum Standing {
    NEWEST,
    /** There is a newer version, or this one's changes could not be published so far. */
    SUPERSEDED,
    /** All of it was published, but merged or set aside: the server has no such version. */
    DIVERGED,
    /** A write failed or a lock lapsed. It will never be published. */
    FAILED
  }

  /** What a view's unpublished changes do to its attributes. */
  public interface Changes {
    AttrChange attrs();

    long changedAt();
  }

  public final Inode inode;
  public final Copy copy;

  /** Whether it belongs to one open alone, under {@code --isolate}. */
  public final boolean isPrivate;

  int users = 1;

  private volatile Standing standing = Standing.NEWEST;
  private volatile Version base;
  private volatile @Nullable Changes changes;
  private volatile @Nullable FsException failure;

  /** For a publish of an earlier process: how its programs saw the file, if that is known. */
  @Nullable Attr shownEarlier;

  /** The conflict copy that its content has gone to, and that its further changes follow. */
  volatile @Nullable Expected conflictCopy;

  /** Whether it has logged content while it was not the newest. */
  boolean hasWrittenAside;

  /** So that a change moves ctime even if our clock is behind the server's. */
  private long leastCtime;

  // The visible attributes of this version, and the sequence number at which it was the newest.
  private Attr frozen;
  private long sequence;

  public ViewState(Inode inode, Copy copy, Known known, boolean isPrivate) {
    this.inode = inode;
    this.copy = copy;
    this.isPrivate = isPrivate;
    frozen = known.attr();
    sequence = known.sequence();
    base = frozen.version();
  }

  /** The version that changes are made to. */
  public Version base() {
    return base;
  }

  public Standing standing() {
    return standing;
  }

  public boolean isSuperseded() {
    return standing != Standing.NEWEST;
  }

  public boolean isDirty() {
    return changes != null;
  }

  /** Whether the content is exactly that of {@link #base}. */
  public boolean equalsBase() {
    return !isDirty() && (standing == Standing.NEWEST || standing == Standing.SUPERSEDED);
  }

  public @Nullable FsException failure() {
    return failure;
  }

  /** The file's attributes as this view's handles see them. The caller holds the table lock. */
  public Attr describe() {
    return describe(inode.visible());
  }

  Attr describe(Attr newest) {
    Changes pending = changes;
    if (pending != null) {
      long sectors = Math.max(copy.storedBytes() / 512, copy.isComplete() ? 0 : frozen.sectors());
      Attr attr = pending.attrs().applyTo(newest.withContent(copy.size(), sectors, frozen.mtime()));
      long changedAt = Math.max(leastCtime, pending.changedAt());
      return attr.withIdentity(attr.id(), attr.links(), Math.max(attr.ctime(), changedAt));
    }
    Attr attr = newest.withContent(copy.size(), frozen.sectors(), frozen.mtime());
    return isSuperseded() ? attr.withIdentity(attr.id(), attr.links(), frozen.ctime()) : attr;
  }

  /** Takes note of the server's newest attributes. */
  void compare(Attr attr, long attrSequence) {
    if (standing == Standing.DIVERGED || standing == Standing.FAILED) {
      return;
    }
    if (base.sameContent(attr.version())) {
      frozen = attr;
      base = attr.version();
    } else if (attrSequence > sequence && changes == null) {
      standing = Standing.SUPERSEDED;
    }
  }

  void beginChanges(Changes begun) {
    changes = begun;
    leastCtime = inode.visible().ctime() + 1;
  }

  /** Gives the attributes that the view was made with the times that programs see. */
  void added() {
    frozen = inode.identity.applyTo(frozen);
  }

  void rebase(Version version) {
    base = version;
  }

  void published(Version version, long replySequence, Standing result) {
    frozen = describe();
    changes = null;
    // The reply's own facts may already show another mount's later version, and must count as news.
    sequence = replySequence - 1;
    base = result == Standing.DIVERGED ? base : version;
    moveTo(result);
  }

  /** The changes are in the journal, and the file has these attributes with them. */
  void logged(Attr attr) {
    frozen = attr;
    changes = null;
    base = attr.version();
  }

  void diverge() {
    moveTo(Standing.DIVERGED);
  }

  void advanced(Attr attr, long attrSequence) {
    frozen = inode.identity.applyTo(attr);
    sequence = attrSequence;
    base = attr.version();
    moveTo(Standing.NEWEST);
  }

  void supersede() {
    if (standing == Standing.NEWEST) {
      standing = Standing.SUPERSEDED;
    }
  }

  /** Returns false if it had failed before. */
  boolean fail(FsException cause) {
    if (failure != null) {
      return false;
    }
    failure = cause;
    standing = Standing.FAILED;
    return true;
  }

  private void moveTo(Standing next) {
    standing = standing == Standing.FAILED ? standing : next;
  }
}
