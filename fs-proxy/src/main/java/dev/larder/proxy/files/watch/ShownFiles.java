package dev.larder.proxy.files.watch;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Version;
import dev.larder.proxy.files.inode.DeferredFiles;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.metadata.Metadata;
import java.util.LinkedHashSet;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * What programs see, as last heard and with this mount's pending changes. It never asks the server.
 */
final class ShownFiles {
  /** No file has the name. */
  static final Attr ABSENT = blank(0, 0);

  /** Nothing has been heard of the name. */
  static final Attr UNKNOWN = blank(-1, Mode.FILE);

  private final InodeTable table;
  private final DeferredFiles deferred;
  private final Metadata metadata;

  ShownFiles(InodeTable table, DeferredFiles deferred, Metadata metadata) {
    this.table = table;
    this.deferred = deferred;
    this.metadata = metadata;
  }

  static Attr blank(long number, int mode) {
    return new Attr(number, mode, 1, 0, 0, 0, 0, 0, 0, 0, 0, Version.NONE, false);
  }

  Attr at(DirEntry entry) {
    if (isLocal(entry)) {
      Inode inode = inodeAt(entry);
      return inode == null ? ABSENT : of(inode);
    }
    long id = table.idAt(entry);
    return id < 0 ? UNKNOWN : id == 0 ? ABSENT : withId(id);
  }

  Attr of(Inode inode) {
    assert Thread.holdsLock(table.lock);
    return inode.shown(inode.currentView());
  }

  /** A file whose attributes have been evicted has only its number. */
  Attr withId(long id) {
    assert Thread.holdsLock(table.lock);
    Attr attr = table.shownWithId(id);
    return attr != null ? attr : blank(table.numberOf(id), Mode.FILE);
  }

  /** The file that has the name, if it is in use. */
  @Nullable Inode inodeAt(DirEntry entry) {
    assert Thread.holdsLock(table.lock);
    Inode unsent = deferred.at(entry);
    if (unsent != null) {
      return unsent;
    }
    return table.overlay.covers(entry) ? table.overlay.at(entry) : table.find(table.idAt(entry));
  }

  /** Whether this mount, and not the server, says where the name leads. */
  boolean isLocal(DirEntry entry) {
    assert Thread.holdsLock(table.lock);
    return deferred.at(entry) != null || table.overlay.covers(entry);
  }

  /** Whether {@link #namesIn} has all names, as of some time. */
  boolean hasListing(Inode directory) {
    assert Thread.holdsLock(table.lock);
    return directory.isLocalOnly() || metadata.wasListed(directory.id());
  }

  /** The names that lead to a file, and perhaps some that do not. */
  Set<Name> namesIn(Inode directory) {
    assert Thread.holdsLock(table.lock);
    Set<Name> names = new LinkedHashSet<>();
    metadata.peekListing(directory.id()).forEach(listed -> names.add(listed.name()));
    names.addAll(table.overlay.in(directory).claimed().keySet());
    return names;
  }
}
