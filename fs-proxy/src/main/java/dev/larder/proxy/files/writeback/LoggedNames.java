package dev.larder.proxy.files.writeback;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.journal.XattrChange;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.Overlay;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.files.open.ViewOpener;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.journal.Changes;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Remote;
import dev.larder.proxy.remote.Signals;
import java.util.List;
import java.util.Optional;
import java.util.function.BooleanSupplier;
import java.util.function.Function;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Makes, removes and moves names, and sets attributes, in the journal. Each method says whether it
 * did. If not, the call must go to the server, which also has the say on every error unless the
 * mount is offline.
 */
public final class LoggedNames {
  private static final byte[] NO_TARGET = {};
  private static final int PRIVILEGED = Mode.SETUID | Mode.SETGID;

  private final Metadata metadata;
  private final InodeTable inodes;
  private final Overlay overlay;
  private final Views views;
  private final ViewOpener viewOpener;
  private final Directories directories;
  private final Recorder recorder;

  LoggedNames(
      Metadata metadata,
      InodeTable inodes,
      Overlay overlay,
      Views views,
      ViewOpener viewOpener,
      Directories directories,
      Recorder recorder) {
    this.metadata = metadata;
    this.inodes = inodes;
    this.overlay = overlay;
    this.views = views;
    this.viewOpener = viewOpener;
    this.directories = directories;
    this.recorder = recorder;
  }

  public boolean isOffline() {
    return directories.isOffline();
  }

  /** Makes a call again if the server went away during it, since it may now be logged. */
  public <T> T againIfOffline(Supplier<T> call) {
    boolean wasOffline = directories.wasOffline();
    try {
      return call.get();
    } catch (FsException e) {
      if (!e.is(Errno.EHOSTDOWN) || wasOffline || !isOffline()) {
        throw e;
      }
      return call.get();
    }
  }

  /** The same for a call without a result. */
  public void runAgainIfOffline(Runnable call) {
    againIfOffline(
        () -> {
          call.run();
          return true;
        });
  }

  public boolean isActive() {
    return directories.isActive();
  }

  /**
   * Makes a directory or a symlink, and gives it to {@code use} before anything else can happen.
   */
  public <T> @Nullable T make(
      DirEntry entry, int mode, AttrChange attrs, byte[] target, Function<Inode, T> use) {
    boolean isSupported = Mode.is(mode, Mode.DIRECTORY) || Mode.is(mode, Mode.SYMLINK);
    if (!isSupported || !prepare(entry)) {
      return null;
    }
    Inode inode = overlay.newInode(entry.directory(), mode, attrs, target.length);
    inodes.retain(inode);
    try {
      return recorder.record(null, time -> decideCreate(entry, inode, mode, attrs, target, null))
          ? use.apply(inode)
          : null;
    } finally {
      inodes.release(inode);
    }
  }

  /** The same for a regular file. */
  public <T> @Nullable T create(DirEntry entry, int mode, AttrChange attrs, Function<View, T> use) {
    if ((mode & PRIVILEGED) != 0
        || !prepare(entry)
        || !recorder.awaitRoom(directories.wasOffline() ? 1 : 0)) {
      return null;
    }
    Inode inode = overlay.newInode(entry.directory(), mode, attrs, 0);
    View view = viewOpener.ofNewFile(inode, new Known(inode.attr(), 0, 0));
    try {
      view.awaitSettling();
      boolean logged =
          recorder.record(
              new Recorder.Content(view, null, 0),
              time -> decideCreate(entry, inode, mode, attrs, NO_TARGET, view));
      return logged ? use.apply(view) : null;
    } finally {
      views.release(view);
    }
  }

  private Recorder.@Nullable Decision decideCreate(
      DirEntry entry, Inode inode, int mode, AttrChange attrs, byte[] target, @Nullable View view) {
    if (!overlay.leadsTo(entry, null) || !mayChange(entry)) {
      return null;
    }
    return new Recorder.Decision(
        Changes.create(inode.key(), overlay.placeOf(entry), mode, attrs, target, attrs.mtime()),
        edit -> {
          edit.create(inode, target);
          edit.claim(entry, inode);
          if (view != null) {
            edit.write(view.state, view.state.base());
          }
        });
  }

  public boolean link(Inode inode, DirEntry to) {
    if (!prepare(to) || !prepare(inode)) {
      return false;
    }
    try (Held commit = Signals.lock(inode.commit)) {
      return recorder.record(
          null,
          time -> {
            Expected file = overlay.expected(inode);
            List<DirEntry> names = overlay.namesOf(inode);
            if (file == null
                || names.isEmpty()
                || !overlay.leadsTo(to, null)
                || !(isStuck(inode) || (mayChange(to) && directories.covers(inode)))) {
              return null;
            }
            Place from = overlay.placeOf(names.get(0));
            return new Recorder.Decision(
                Changes.naming(
                    Change.Kind.LINK,
                    file,
                    inode.type,
                    from,
                    overlay.placeOf(to),
                    Expected.NONE,
                    time),
                edit -> {
                  edit.countLinks(inode, 1);
                  edit.claim(to, inode);
                });
          });
    }
  }

  /** {@code victim} is the file that the kernel means. */
  public boolean remove(DirEntry entry, Inode victim) {
    if (!prepare(entry) || !prepare(victim) || !mayGo(victim)) {
      return false;
    }
    try (Held commit = Signals.lock(victim.commit)) {
      return recorder.record(
          null,
          time -> {
            Expected file = overlay.expected(victim);
            if (file == null
                || !overlay.leadsTo(entry, victim)
                || !mayChange(entry, victim)
                || hasContentToLose(victim)) {
              return null;
            }
            return new Recorder.Decision(
                Changes.of(
                    Change.Kind.REMOVE,
                    file,
                    victim.type,
                    overlay.placeOf(entry),
                    AttrChange.NONE,
                    time),
                victim,
                edit -> {
                  edit.countLinks(victim, -1);
                  edit.unclaim(entry, victim);
                });
          });
    }
  }

  /** {@code moved} and {@code victim} are the files that the kernel means. */
  public boolean rename(DirEntry from, Inode moved, DirEntry to, @Nullable Inode victim) {
    if (!prepare(from) || !prepare(to) || !prepare(moved) || moved.equals(victim)) {
      return false;
    }
    if (victim != null
        && (!prepare(victim) || victim.isDirectory() != moved.isDirectory() || !mayGo(victim))) {
      return false;
    }
    try (Held commit = Signals.lock(moved.commit);
        Held other = Signals.lock((victim == null ? moved : victim).commit)) {
      return recorder.record(null, time -> decideRename(from, moved, to, victim, time));
    }
  }

  private Recorder.@Nullable Decision decideRename(
      DirEntry from, Inode moved, DirEntry to, @Nullable Inode victim, long time) {
    Expected file = overlay.expected(moved);
    Expected replaced = victim == null ? Expected.NONE : overlay.expected(victim);
    boolean isStuck =
        isStuck(moved) || overlay.refusalOf(to) != null || (victim != null && isStuck(victim));
    boolean isCovered =
        mayChange(from, moved) && (victim == null ? mayChange(to) : mayChange(to, victim));
    if (file == null
        || replaced == null
        || !overlay.leadsTo(from, moved)
        || !overlay.leadsTo(to, victim)
        || (victim != null && hasContentToLose(victim))
        || !(isStuck || isCovered)) {
      return null;
    }
    return new Recorder.Decision(
        Changes.naming(
            Change.Kind.RENAME,
            file,
            moved.type,
            overlay.placeOf(from),
            overlay.placeOf(to),
            replaced,
            time),
        victim,
        edit -> {
          edit.change(moved, attr -> attr);
          if (victim != null) {
            edit.countLinks(victim, -1);
            edit.unclaim(to, victim);
          }
          edit.unclaim(from, moved);
          edit.claim(to, moved);
        });
  }

  public boolean setAttrs(Inode inode, AttrChange change) {
    // The server may refuse these bits, and clears them when the owner changes.
    int modes = inode.attr().mode() | (change.mode() == AttrChange.KEEP ? 0 : change.mode());
    boolean isPlain =
        inode.isDirectory()
            || Mode.is(modes, Mode.SYMLINK)
            || (inode.isFile() && (modes & PRIVILEGED) == 0);
    if (!isPlain || change.isEmpty() || !prepare(inode)) {
      return false;
    }
    try (Held commit = Signals.lock(inode.commit)) {
      return recorder.record(
          null,
          time -> {
            Expected file = overlay.expected(inode);
            DirEntry entry = inodes.entryOf(inode);
            if (file == null || !(isStuck(inode) || directories.covers(inode))) {
              return null;
            }
            Place place = entry == null ? Place.NONE : overlay.placeOf(entry);
            return new Recorder.Decision(
                Changes.of(Change.Kind.SET_ATTRS, file, inode.type, place, change, time),
                edit -> edit.change(inode, change::applyTo));
          });
    }
  }

  /** Only offline: many disks refuse some, and a program should hear of that at once. */
  public boolean setXattr(Inode inode, XattrChange xattr) {
    try (Held commit = Signals.lock(inode.commit)) {
      return recorder.record(
          null,
          time -> {
            Expected file = overlay.expected(inode);
            DirEntry entry = inodes.entryOf(inode);
            if (file == null || !directories.wasOffline()) {
              return null;
            }
            Place place = entry == null ? Place.NONE : overlay.placeOf(entry);
            return new Recorder.Decision(
                Changes.xattr(file, inode.type, place, xattr, time),
                edit -> {
                  edit.change(inode, attr -> attr);
                  edit.setXattr(xattr);
                });
          });
    }
  }

  /** Gets the name's directory, and finds out where the name leads. */
  private boolean prepare(DirEntry entry) {
    if (!directories.isActive() || !recorder.awaitRoom(0)) {
      return false;
    }
    Inode directory = entry.directory();
    directories.acquire(directory);
    if (!mayChange(entry)) {
      return false;
    }
    return overlay.covers(entry)
        || orFalse(
            () -> {
              metadata.lookup(directory.id(), () -> inodes.ref(directory), entry.name());
              return true;
            });
  }

  private boolean prepare(Inode inode) {
    if (!directories.isActive() || !recorder.awaitRoom(0)) {
      return false;
    }
    directories.prepare(inode);
    return true;
  }

  private boolean mayGo(Inode victim) {
    if (!victim.isDirectory() || isEmpty(victim)) {
      return true;
    } else if (directories.wasOffline()) {
      throw new FsException(Errno.ENOTEMPTY, "the directory is not empty");
    }
    return false;
  }

  private boolean isEmpty(Inode directory) {
    Overlay.Names names = overlay.in(directory);
    return names.claimed().values().stream().allMatch(Optional::isEmpty)
        && (names.whole()
            || orFalse(
                () ->
                    metadata.list(directory.id(), () -> inodes.ref(directory)).stream()
                        .allMatch(listed -> names.claimed().containsKey(listed.name()))));
  }

  private static boolean orFalse(BooleanSupplier asksServer) {
    try {
      return asksServer.getAsBoolean();
    } catch (FsException e) {
      if (Remote.isUnanswered(e)) {
        throw e;
      }
      return false;
    }
  }

  // A change of what has been refused waits behind that, so no other mount can miss it.
  private boolean mayChange(DirEntry entry) {
    return overlay.refusalOf(entry) != null || directories.holds(entry.directory());
  }

  private boolean mayChange(DirEntry entry, Inode inode) {
    return isStuck(inode) || (mayChange(entry) && directories.covers(inode));
  }

  // Its content may become a conflict copy, which would go with this name although another remains.
  private boolean hasContentToLose(Inode victim) {
    return directories.wasOffline() && victim.attr().links() > 1 && overlay.isRewritten(victim);
  }

  private boolean isStuck(Inode inode) {
    return overlay.refusalOf(inode) != null;
  }
}
