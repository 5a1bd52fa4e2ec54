package dev.larder.proxy.files.inode;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.XattrChange;
import dev.larder.proxy.metadata.Extras;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;

/**
 * One logged change's part of the {@link Overlay}. It counts itself on each file and name that it
 * touches, and {@link #end} takes those counts back. A file or name with no count left shows the
 * server's state again.
 */
public final class Edit {
  private final InodeTable table;
  private final Extras extras;
  private final long time;
  private final List<DirEntry> names = new ArrayList<>(2);

  /** The file that the change is for comes first. */
  private final List<Inode> files = new ArrayList<>(2);

  /** The directories whose times and links follow from the names. */
  private final List<Inode> parents = new ArrayList<>(2);

  private boolean hasContent;
  private boolean applied;
  private boolean wasRefused;

  Edit(InodeTable table, Extras extras, long time) {
    this.extras = extras;
    this.table = table;
    this.time = time;
  }

  /** Changes a file's attributes, and with them its ctime. */
  public void change(Inode inode, UnaryOperator<Attr> change) {
    begin(inode, files);
    Attr attr = change.apply(inode.attr());
    show(
        inode,
        attr.withIdentity(attr.id(), attr.links(), Math.max(time, inode.attr().ctime() + 1)));
  }

  /** Adds a new file, which programs find once {@link #claim} has named it. */
  public void create(Inode inode, byte[] target) {
    begin(inode, files);
    inode.loggedTarget = target.length > 0 ? target : null;
    inode.loggedXattrs = List.of();
  }

  /** Sets or removes an extended attribute of the file that the change is for. */
  public void setXattr(XattrChange change) {
    Inode inode = subject();
    Optional.ofNullable(inode.loggedXattrs)
        .or(() -> extras.lastXattrs(inode.id()))
        .ifPresent(before -> inode.loggedXattrs = change.applyTo(before));
  }

  /** Shows a file as a change of an earlier process did. Its size is -1 if it has no content. */
  public void restoreAttrs(Inode inode, AttrChange change, long size) {
    begin(inode, files);
    Attr attr = change.applyTo(inode.attr());
    Attr sized = size < 0 ? attr : attr.withContent(size, attr.sectors(), attr.mtime());
    show(inode, sized.withIdentity(attr.id(), attr.links(), time));
  }

  /** Shows the content that an earlier process logged, which the view has under this version. */
  public void restoreContent(ViewState view, Version version, long storedBytes) {
    Attr attr = view.inode.attr();
    write(
        view,
        attr.withContent(attr.size(), storedBytes / 512, attr.mtime()).withVersion(version, false));
  }

  /** Notes that an earlier process's content cannot be shown until the server has it. */
  public void lackContent() {
    requireNonNull(subject().pending).lacksContent = true;
  }

  /** Sets the version that the file's next changes expect on the server. */
  public void expect(Inode inode, Version version) {
    requireNonNull(inode.pending).serverVersion = version;
  }

  /** Gives a file one name more or less. With its last it is removed. */
  public void countLinks(Inode inode, int more) {
    int links = inode.isDirectory() ? 0 : inode.attr().links() + more;
    change(inode, attr -> attr.withIdentity(attr.id(), links, attr.ctime()));
    if (links == 0) {
      inode.remove();
    }
  }

  /** Gives the name to a file that had none there. */
  public void claim(DirEntry entry, Inode inode) {
    setName(entry, inode, inode.isDirectory() ? 1 : 0);
    inode.seenAt(entry);
  }

  /** Takes the name from the file that has it. */
  public void unclaim(DirEntry entry, Inode former) {
    setName(entry, null, former.isDirectory() ? -1 : 0);
  }

  private void setName(DirEntry entry, @Nullable Inode inode, int subdirectories) {
    Inode directory = entry.directory();
    Pending.Claim claim =
        directory.claims.computeIfAbsent(entry.name(), unused -> new Pending.Claim());
    claim.inode = inode;
    claim.changes++;
    names.add(entry);
    table.retain(directory);
    begin(directory, parents);
    Attr attr = directory.attr();
    int links = attr.links() < 2 ? attr.links() : Math.max(2, attr.links() + subdirectories);
    // The kernel drops a directory's attributes by itself when it changes a name in it.
    directory.show(
        attr.withContent(attr.size(), attr.sectors(), time).withIdentity(attr.id(), links, time));
  }

  /** Makes the view's content the file's, under a version that only this mount knows. */
  public void write(ViewState view, Version version) {
    write(view, view.describe().withVersion(version, false));
  }

  /**
   * For a view of an older version: its content will be a conflict copy, so the file does not show
   * it.
   */
  public void writeAside(ViewState view) {
    Pending pending = begin(view.inode, files);
    pending.diverged = true;
    pending.hasWriteAside = true;
    view.hasWrittenAside = true;
    view.logged(view.describe().withVersion(view.base(), false));
    view.diverge();
    table.recheck(view.inode);
  }

  private void write(ViewState view, Attr attr) {
    Inode inode = view.inode;
    Pending pending = files.contains(inode) ? requireNonNull(inode.pending) : begin(inode, files);
    pending.contents++;
    pending.view = view;
    hasContent = true;
    view.logged(attr);
    show(inode, attr);
  }

  private Pending begin(Inode inode, List<Inode> among) {
    assert Thread.holdsLock(table.lock);
    Pending pending = inode.pending;
    if (pending == null) {
      pending = new Pending(inode.isLocalOnly() ? Version.NONE : inode.attr().version());
      inode.show(inode.visible());
      inode.pending = pending;
    }
    pending.changes++;
    table.retain(inode);
    among.add(inode);
    return pending;
  }

  private void show(Inode inode, Attr attr) {
    inode.show(attr);
    inode.views.forEach(view -> view.compare(attr, 0));
    table.recheck(inode);
  }

  /** The file that the change is for. */
  public Inode subject() {
    return files.get(0);
  }

  /** The directories through which another mount could see what it changes. */
  public List<Inode> directories() {
    assert Thread.holdsLock(table.lock);
    List<Inode> all = new ArrayList<>();
    names.forEach(entry -> all.add(entry.directory()));
    for (Inode inode : files) {
      if (inode.isDirectory()) {
        all.add(inode);
      } else {
        inode.entries.forEach(entry -> all.add(entry.directory()));
      }
    }
    return all;
  }

  /** The server has applied it, or has let it give way. */
  public void setApplied() {
    applied = true;
  }

  /**
   * The server's version of the content that this change wrote. Null if it was not applied as it
   * is, or if a later change of the content is pending.
   */
  public @Nullable Version finalVersion() {
    Pending pending = requireNonNull(subject().pending);
    boolean isLast = hasContent && applied && pending.contents == 1;
    return isLast && !pending.diverged && subject().isOnServer() ? pending.serverVersion : null;
  }

  public void refused(FsException cause) {
    assert Thread.holdsLock(table.lock);
    applied = false;
    refusals().forEach(each -> each.add(cause, wasRefused));
    wasRefused = true;
    // A refusal may last for long. The directories go back to the server's times and links, or
    // others' changes of them would stay hidden.
    parents.forEach(this::end);
    parents.clear();
  }

  private List<Pending.Refusals> refusals() {
    List<Pending.Refusals> all = new ArrayList<>();
    files.forEach(inode -> all.add(requireNonNull(inode.pending).refusals));
    names.forEach(entry -> all.add(claimOf(entry).refusals));
    return all;
  }

  public void end() {
    assert Thread.holdsLock(table.lock);
    if (wasRefused) {
      refusals().forEach(Pending.Refusals::end);
    }
    if (hasContent) {
      endContent();
    }
    files.forEach(this::end);
    for (DirEntry entry : names) {
      if (--claimOf(entry).changes == 0) {
        entry.directory().claims.remove(entry.name());
        table.recheck(entry);
      }
      table.release(entry.directory());
    }
    parents.forEach(this::end);
  }

  private void endContent() {
    Inode inode = subject();
    Pending pending = requireNonNull(inode.pending);
    Version version = finalVersion();
    if (version != null) {
      table.rebased(inode, inode.attr().version(), version);
      requireNonNull(pending.view).rebase(version);
      inode.show(inode.attr().withVersion(version, false));
    } else if (!applied && !inode.isRemoved()) {
      diverge(table, inode);
    }
    pending.view = --pending.contents == 0 ? null : pending.view;
  }

  private void end(Inode inode) {
    Pending pending = requireNonNull(inode.pending);
    if (--pending.changes == 0) {
      Attr shown = inode.shown(null);
      Attr stored = pending.diverged || !applied ? null : pending.stored;
      if (inode.life() == Inode.Life.LOGGED) {
        inode.remove();
      } else if (inode.isOnServer()) {
        settleExtras(inode, stored == null ? 0 : stored.version().stamp());
      }
      inode.pending = null;
      if (inode.isOnServer() && inode.isDirectory()) {
        table.keepCtime(inode, shown);
      } else if (inode.isOnServer()) {
        table.keepIdentity(inode, inode.id(), shown, stored);
      }
      table.recheck(inode);
    }
    table.release(inode);
  }

  // If others may have changed the file too, the stamp is 0, which only offline reads accept.
  private void settleExtras(Inode inode, long stamp) {
    Optional.ofNullable(inode.loggedTarget)
        .ifPresent(it -> extras.putTarget(inode.id(), stamp, it));
    Optional.ofNullable(inode.loggedXattrs)
        .ifPresent(it -> extras.putXattrs(inode.id(), stamp, it));
    inode.loggedTarget = null;
    inode.loggedXattrs = null;
  }

  /** Sends new opens to the server's version. */
  static void diverge(InodeTable table, Inode inode) {
    Pending pending = requireNonNull(inode.pending);
    pending.diverged = true;
    if (pending.view != null) {
      pending.view.diverge();
    }
    table.recheck(inode);
  }

  private static Pending.Claim claimOf(DirEntry entry) {
    return requireNonNull(entry.directory().claims.get(entry.name()));
  }
}
