package dev.larder.server.store;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Ref;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Sealed;
import dev.larder.server.export.Export;
import dev.larder.server.export.FileAttributes;
import dev.larder.server.export.Item;
import dev.larder.server.support.MountRoot;
import dev.larder.server.support.Reserve;
import dev.larder.server.support.StateDir;
import java.nio.file.Path;
import java.util.List;

/**
 * Opens a file of the server's user whatever its mode: a mount may have had it open since before it
 * became read-only. The mode is widened for a moment, behind a note from which it is put back after
 * a crash. Callers hold the file's inode lock for writing.
 */
public final class OwnerAccess {
  private record Note(int format, Ref file, Attr before) {}

  private static final int FORMAT = 1;
  private static final String ENDING = ".mode";
  private static final int OWNER_READ_WRITE = 0600;

  private final Path directory;
  private final Reserve reserve;
  private final Export export;
  private final Versions versions;
  private final RestoredVersions restored;

  public OwnerAccess(StateDir state, Export export, Versions versions, RestoredVersions restored) {
    this.directory = state.directory("journal");
    reserve = state.reserve();
    this.export = export;
    this.versions = versions;
    this.restored = restored;
  }

  /** Whether the file's owner can open it without a change of its mode. */
  public static boolean isOpen(Stat stat) {
    return (stat.mode() & OWNER_READ_WRITE) == OWNER_READ_WRITE;
  }

  public Fd open(Item item, int flags) {
    try {
      return item.open(flags);
    } catch (FsException e) {
      Stat stat = item.fd().stat();
      if (!e.is(Errno.EACCES) || stat.uid() != Posix.getuid() || isOpen(stat)) {
        throw e;
      }
      return openWidened(item, flags, stat);
    }
  }

  private Fd openWidened(Item item, int flags, Stat stat) {
    Attr before = FileAttributes.of(item, stat, versions.of(item.id(), stat), false);
    Note note = new Note(FORMAT, new Ref(item.id(), item.path()), before);
    write(note);
    Inodes.chmod(item.fd(), stat.mode() | OWNER_READ_WRITE);
    Fd content;
    try {
      content = item.open(flags);
    } finally {
      Inodes.chmod(item.fd(), stat.mode());
    }
    try {
      content.sync();
      dropNote(item.id());
      return content;
    } catch (FsException e) {
      content.close();
      throw e;
    }
  }

  private void write(Note note) {
    try {
      reserve.run(
          () -> {
            try (Fd file =
                Fd.open(noteOf(note.file.id()), Posix.O_WRONLY | Posix.O_CREAT | Posix.O_TRUNC)) {
              file.write(0, Sealed.seal(note));
              file.sync();
            }
          });
      Disk.sync(directory);
    } catch (FsException e) {
      // A full disk must not keep a half-written file from being restored.
      if (!Reserve.isFull(e)) {
        throw e;
      }
    }
  }

  List<Long> idsWithNotes() {
    return Disk.listIds(directory, ENDING);
  }

  /** Puts the mode back, if an open was cut short. */
  void complete(long id) {
    if (Disk.stat(noteOf(id)).isPresent()) {
      Sealed.read(Note.class, noteOf(id)).filter(it -> it.format == FORMAT).ifPresent(this::narrow);
      dropNote(id);
    }
  }

  private void narrow(Note note) {
    try (Held whole = export.seeFrom(MountRoot.WHOLE);
        Item item = export.search(note.file)) {
      if (item == null) {
        return;
      }
      if (item.stat().mode() == (note.before.mode() | OWNER_READ_WRITE)) {
        Inodes.chmod(item.fd(), note.before.mode());
      }
      item.sync();
      Stat after = item.fd().stat();
      if (after.size() == note.before.size() && after.mtime() == note.before.mtime()) {
        restored.add(item.id(), note.before.version(), after);
      }
    }
  }

  // A note that came back after a power loss would undo a later chmod.
  private void dropNote(long id) {
    Disk.delete(noteOf(id));
    Disk.sync(directory);
  }

  private Path noteOf(long id) {
    return directory.resolve(Disk.nameOf(id) + ENDING);
  }
}
