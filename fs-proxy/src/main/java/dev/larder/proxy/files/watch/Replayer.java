package dev.larder.proxy.files.watch;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.kernel.KernelInode;
import dev.larder.proxy.files.kernel.ReplayedNames;
import dev.larder.proxy.files.watch.Event.Touch;
import dev.larder.proxy.files.watch.StandIns.Role;
import java.util.EnumSet;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.function.IntSupplier;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Makes the system calls that give watchers an event. One thread uses it. */
final class Replayer {
  private static final Logger LOG = LoggerFactory.getLogger(Replayer.class);
  private static final Name FIRST = Name.of("a");
  private static final Name SECOND = Name.of("b");
  private static final int MOST_OPEN = 64;
  private static final int EXECUTABLE = 0111;
  private static final Set<Integer> PASSING_ERRORS =
      Set.of(Errno.ENOMEM, Errno.EBUSY, Errno.ESTALE, Errno.EINTR, Errno.EIO, Errno.EHOSTDOWN);

  /** What a call fails with if the kernel goes by what it has cached of a name. */
  private static final Set<Integer> CACHED_ERRORS =
      Set.of(Errno.EBUSY, Errno.ENOENT, Errno.EEXIST, Errno.EISDIR, Errno.ENOTDIR);

  private final InodeTable table;
  private final ReplayedNames names;
  private final StandIns standIns;
  private final ReplayCalls calls;
  private final Map<Inode, Integer> directories = new HashMap<>();
  private int root = -1;
  private int hidden = -1;

  Replayer(InodeTable table, ReplayedNames names, StandIns standIns, ReplayCalls calls) {
    this.table = table;
    this.names = names;
    this.standIns = standIns;
    this.calls = calls;
  }

  /** Returns what is left to do later, as when a name is in use just now. */
  List<Event> replay(Event event) {
    if (directories.size() > MOST_OPEN) {
      rest();
    }
    // The kernel tells an old file's own watchers of its end, but only while it still has the name.
    event.entries().forEach(names::awaitDropped);
    try {
      return step(event).stream().flatMap(next -> replay(next).stream()).toList();
    } catch (FsException e) {
      LOG.debug("cannot replay {}: {}", event.getClass().getSimpleName(), e.getMessage());
      return PASSING_ERRORS.contains(e.errno()) ? List.of(event) : List.of();
    }
  }

  /** Returns the events that must follow. If it fails, watchers have heard nothing of this one. */
  private List<Event> step(Event event) {
    if (event instanceof Event.Changed changed) {
      return change(changed.entry(), changed.touches());
    } else if (event instanceof Event.Created created) {
      return create(created);
    } else if (event instanceof Event.Deleted deleted) {
      return delete(deleted);
    } else if (event instanceof Event.Moved moved) {
      return move(moved);
    } else if (event instanceof Event.Touched touched) {
      touchStandIn(touched.entry(), touched.touches());
    } else {
      leave((Event.Left) event);
    }
    return List.of();
  }

  /** Tells what can be told of a name while it is in use. */
  void hint(DirEntry entry) {
    try {
      int fd = check(calls.open(directory(entry), entry.name().bytes(), Posix.O_PATH));
      touch(fd, EnumSet.of(Touch.MODIFY));
      calls.close(fd);
    } catch (FsException e) {
      LOG.debug("cannot replay a change: {}", e.getMessage());
    }
  }

  /** Closes all descriptors, which would keep the mount from being unmounted. */
  void rest() {
    directories.values().forEach(calls::close);
    directories.clear();
    for (int fd : new int[] {hidden, root}) {
      if (fd >= 0) {
        calls.close(fd);
      }
    }
    hidden = -1;
    root = -1;
  }

  private List<Event> create(Event.Created event) {
    DirEntry entry = event.entry();
    int directory = directory(entry);
    boolean isOpened = event.touches().contains(Touch.CLOSE_WRITE);
    int result;
    if (event.replaces()) {
      result = moveIn(entry, directory, event.touches());
    } else if (isOpened) {
      int flags = Posix.O_WRONLY | Posix.O_CREAT | Posix.O_EXCL;
      result =
          onNames(() -> calls.open(directory, entry.name().bytes(), flags), standIns.absent(entry));
      if (result >= 0) {
        if (event.touches().contains(Touch.MODIFY)) {
          calls.touch(result, true);
        }
        calls.close(result);
      }
    } else {
      result =
          onNames(
              () -> calls.make(directory, entry.name(), event.isDirectory()),
              standIns.absent(entry));
    }
    if (isRefusal(result)) {
      return List.of(
          new Event.Changed(
              entry, isOpened ? Set.of(Touch.MODIFY, Touch.CLOSE_WRITE) : Set.of(Touch.MODIFY)));
    }
    check(result);
    return isOpened || event.replaces() || event.touches().isEmpty()
        ? List.of()
        : List.of(new Event.Changed(entry, event.touches()));
  }

  // Most files are replaced by a rename. Some were removed and written anew, so both are told.
  private int moveIn(DirEntry entry, int directory, Set<Touch> touches) {
    int from = hidden();
    Role source = standIns.hiddenFile(FIRST);
    int fd = check(openHidden(source));
    try {
      int result =
          onNames(
              () -> calls.rename(from, FIRST, directory, entry.name()),
              source,
              standIns.absent(entry));
      if (result == 0) {
        touch(fd, touches);
      }
      return result;
    } finally {
      calls.close(fd);
    }
  }

  private List<Event> delete(Event.Deleted event) {
    DirEntry entry = event.entry();
    int directory = directory(entry);
    int result =
        onNames(
            () -> calls.remove(directory, entry.name(), event.isDirectory()),
            standIns.present(entry, event.isDirectory()));
    if (isRefusal(result)) {
      return List.of(new Event.Touched(entry, Set.of(Touch.MODIFY)));
    }
    check(result);
    return List.of();
  }

  private List<Event> move(Event.Moved event) {
    int from = directory(event.from());
    int to = directory(event.to());
    int result =
        onNames(
            () -> calls.rename(from, event.from().name(), to, event.to().name()),
            standIns.present(event.from(), event.isDirectory()),
            standIns.absent(event.to()));
    if (isRefusal(result)) {
      return event.halves();
    }
    check(result);
    return List.of();
  }

  /** On the real file both its own watches and its directory's hear; on a stand-in, the latter. */
  private List<Event> change(DirEntry entry, Set<Touch> touches) {
    if (touches.contains(Touch.MODIFY)) {
      names.followersOf(entry).forEach(this::grown);
    }
    int fd = calls.open(directory(entry), entry.name().bytes(), Posix.O_PATH);
    if (fd == -Errno.ENOENT) {
      // It has been moved or removed since, which is told next.
      return List.of(new Event.Touched(entry, touches));
    }
    Set<Touch> refused = touch(check(fd), touches);
    if (refused.contains(Touch.MODIFY) && !touches.contains(Touch.ATTRIB)) {
      // Only an owner may set the mtime alone. Whoever may write can set both times.
      calls.touch(fd, false);
    }
    calls.close(fd);
    return refused.isEmpty() ? List.of() : List.of(new Event.Touched(entry, refused));
  }

  // The name leads to a new node, but whoever follows the file watches the one that is open.
  private void grown(KernelInode node) {
    int fd = openHidden(standIns.hiddenReal(FIRST, node));
    if (fd >= 0) {
      calls.touch(fd, true);
      calls.close(fd);
    }
  }

  private void touchStandIn(DirEntry entry, Set<Touch> touches) {
    int directory = directory(entry);
    Role role = standIns.present(entry, false);
    int fd = check(onNames(() -> openStandIn(directory, entry.name(), role), role));
    touch(fd, touches);
    calls.close(fd);
  }

  // An open does not lock the directory, so another's lookup can put the real file in its way.
  private int openStandIn(int directory, Name name, Role role) {
    int fd = calls.open(directory, name.bytes(), Posix.O_PATH);
    return fd < 0 || keepIfOf(fd, role.node) ? fd : -Errno.EBUSY;
  }

  /** Returns whether the descriptor is of this inode, and closes it if not. */
  private boolean keepIfOf(int fd, long number) {
    Stat stat = calls.stat(fd);
    boolean isExpected = stat != null && stat.inode() == number;
    if (!isExpected) {
      calls.close(fd);
    }
    return isExpected;
  }

  private int openHidden(Role first) {
    int directory = hidden();
    return standIns.during(() -> calls.open(directory, FIRST.bytes(), Posix.O_PATH), first);
  }

  /** Returns those that the kernel does not allow on this file. */
  private Set<Touch> touch(int fd, Set<Touch> touches) {
    Set<Touch> refused = EnumSet.noneOf(Touch.class);
    for (Touch touch : Touch.values()) {
      if (touches.contains(touch)
          && !(touch == Touch.CLOSE_WRITE
              ? openAndClose(fd)
              : calls.touch(fd, touch == Touch.MODIFY) == 0)) {
        refused.add(touch);
      }
    }
    return refused;
  }

  // While a program is open for writing, running it would fail with ETXTBSY.
  private boolean openAndClose(int fd) {
    Stat stat = calls.stat(fd);
    if (stat == null || !Mode.is(stat.mode(), Mode.FILE) || (stat.mode() & EXECUTABLE) != 0) {
      return false;
    }
    int writable = calls.reopenForWriting(fd);
    if (writable >= 0) {
      calls.close(writable);
    }
    return writable >= 0;
  }

  /** Moves or removes the real file under a hidden name, so that only its own watches hear. */
  private void leave(Event.Left event) {
    Inode inode = event.inode();
    Integer open = directories.remove(inode);
    if (open != null) {
      calls.close(open);
    }
    int directory = hidden();
    Role real = standIns.hiddenReal(FIRST, inode);
    if (event.isGone()) {
      names.retire(inode);
      check(standIns.during(() -> calls.remove(directory, FIRST, inode.isDirectory()), real));
    } else {
      int result =
          standIns.during(
              () -> calls.rename(directory, FIRST, directory, SECOND),
              real,
              standIns.hiddenAbsent(SECOND));
      Optional.ofNullable(table.entryOf(inode)).ifPresent(this::restore);
      check(result);
    }
  }

  /** Makes a call for which the kernel must give up the real names, and gives them back. */
  private int onNames(IntSupplier call, Role... roles) {
    List<DirEntry> entries = Stream.of(roles).map(it -> it.entry).filter(Objects::nonNull).toList();
    List<DirEntry> bound = entries.stream().filter(names::isBound).toList();
    int result;
    try (Held uncached = names.keepUncached(entries)) {
      result = standIns.during(call, roles);
      if (CACHED_ERRORS.contains(-result) && entries.stream().allMatch(names::expire)) {
        result = standIns.during(call, roles);
      }
    }
    bound.forEach(this::restore);
    return CACHED_ERRORS.contains(-result) ? -Errno.EBUSY : result;
  }

  // Without its name in the kernel, a watched file would not hear of its own removal.
  private void restore(DirEntry entry) {
    Integer directory = directories.get(entry.directory());
    int fd =
        directory != null
            ? calls.open(directory, entry.name().bytes(), Posix.O_PATH)
            : calls.open(
                root(),
                table.ref(entry.directory()).path().child(entry.name()).bytes(),
                Posix.O_PATH);
    if (fd >= 0) {
      calls.close(fd);
    }
  }

  private int directory(DirEntry entry) {
    Inode inode = entry.directory();
    Integer fd = directories.get(inode);
    if (fd == null) {
      fd = openDirectory(inode);
      directories.put(inode, fd);
    }
    return fd;
  }

  private int openDirectory(Inode inode) {
    RemotePath path = table.ref(inode).path();
    int fd = calls.open(root(), path.isRoot() ? new byte[] {'.'} : path.bytes(), Posix.O_PATH);
    // Else it has been removed, or moved to where this mount has not looked.
    return fd >= 0 && keepIfOf(fd, inode.number)
        ? fd
        : check(openHidden(standIns.hiddenReal(FIRST, inode)));
  }

  private int root() {
    root = root >= 0 ? root : check(calls.openRoot());
    return root;
  }

  private int hidden() {
    hidden =
        hidden >= 0 ? hidden : check(calls.open(root(), StandIns.HIDDEN.bytes(), Posix.O_PATH));
    return hidden;
  }

  /** Whether the mounting user may not change the directory. */
  private static boolean isRefusal(int result) {
    return result == -Errno.EACCES || result == -Errno.EPERM;
  }

  private static int check(int result) {
    if (result < 0) {
      throw new FsException(-result, Posix.C.strerror(-result));
    }
    return result;
  }
}
