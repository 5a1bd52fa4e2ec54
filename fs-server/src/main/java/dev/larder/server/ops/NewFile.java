package dev.larder.server.ops;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.server.export.Acls;
import dev.larder.server.export.Export;
import dev.larder.server.export.FileAttributes;
import dev.larder.server.export.Item;
import dev.larder.server.lease.Announcement;
import dev.larder.server.stage.StagedPatch;
import java.nio.file.Path;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** A regular file with its content and attributes that does not have its name yet. */
public final class NewFile implements Held {
  /** From a FUSE filesystem without hard links, on kernels that pass that on. */
  private static final int ENOSYS = 38;

  private final Item item;
  private final Item madeIn;

  /** Where the filesystem has no unnamed files, the name that it has meanwhile. */
  private @Nullable Name temporary;

  /** If it is an upload that is to be moved into place, where that lies. */
  private final @Nullable Path stage;

  private NewFile(Item item, Item madeIn, @Nullable Name temporary, @Nullable Path stage) {
    this.stage = stage;
    this.item = item;
    this.madeIn = madeIn;
    this.temporary = temporary;
  }

  /**
   * Writes the file.
   *
   * @param temporary a name that it may use if need be
   */
  public static NewFile write(
      Export export,
      Item directory,
      Name name,
      @Nullable Name temporary,
      Consumer<Fd> fill,
      int mode,
      AttrChange attrs) {
    Fd fd;
    Name used = null;
    try {
      fd = At.openUnnamed(directory.fd(), mode & 0777);
    } catch (FsException e) {
      if (temporary == null || !e.is(Errno.EOPNOTSUPP, Errno.EISDIR)) {
        throw e;
      }
      removeIfThere(directory, temporary);
      fd =
          At.open(
              directory.fd(), temporary, Posix.O_RDWR | Posix.O_CREAT | Posix.O_EXCL, mode & 0777);
      used = temporary;
    }
    return new NewFile(export.item(fd, directory, name), directory, used, null)
        .filled(fill, mode, attrs);
  }

  /** Makes a patch's stage the file, which spares a copy. It must be on the directory's disk. */
  static NewFile ofStage(
      Export export, Item directory, Name name, StagedPatch staged, int mode, AttrChange attrs) {
    Item item = export.item(staged.openStage(Posix.O_RDWR), directory, name);
    return new NewFile(item, directory, null, staged.stagePath())
        .filled(staged::completeStage, mode, attrs);
  }

  private NewFile filled(Consumer<Fd> fill, int mode, AttrChange attrs) {
    try {
      fill.accept(item.fd());
      FileAttributes.initialize(item, mode, attrs);

      return this;
    } catch (RuntimeException | Error e) {
      close();
      throw e;
    }
  }

  public Item item() {
    return item;
  }

  /** For one of many, whose syncs then share the filesystem's commits. */
  public void startSync() {
    item.fd().startSync(0, 0);
  }

  public void sync() {
    item.fd().sync();
  }

  /** The id of the directory from which it has inherited. */
  public long madeIn() {
    return madeIn.id();
  }

  /** Has the watcher pass over what inotify has reported of it while it had no name. */
  public void expectEchoes(Announcement announcement) {
    announcement.unnamed(madeIn, item);
  }

  /** Whether it has inherited what a file that was made in this directory would have. */
  public boolean suits(Item directory) {
    Stat now = directory.fd().stat();
    if (directory.id() == madeIn.id()) {
      return now.gid() == madeIn.stat().gid() && groupOf(now) == groupOf(madeIn.stat());
    }
    return directory.stat().filesystem() == madeIn.stat().filesystem()
        && groupOf(now) == groupOf(madeIn.stat())
        && Acls.haveSameDefault(directory.fd(), madeIn.fd());
  }

  private static long groupOf(Stat directory) {
    return (directory.mode() & Mode.SETGID) == 0 ? -1 : Integer.toUnsignedLong(directory.gid());
  }

  /** Fails if the name is taken. */
  void takeFreeName(Item directory, Name name) {
    if (stage != null) {
      try (Fd stages = Fd.open(requireNonNull(stage.getParent()), Posix.O_PATH)) {
        Name there = Name.of(stage.getFileName().toString());
        At.rename(stages, there, directory.fd(), name, Posix.RENAME_NOREPLACE);
      }
      return;
    }
    try {
      // Unlike a rename, a link fails on a taken name on every filesystem that has it.
      At.link(item.fd(), directory.fd(), name);
      dropTemporary();
    } catch (FsException e) {
      if (temporary == null || !e.is(Errno.EPERM, Errno.EOPNOTSUPP, ENOSYS)) {
        throw e;
      }
      At.renameToFreeName(madeIn.fd(), temporary, directory.fd(), name);
      temporary = null;
    }
  }

  /** Takes a name from another file in one step. Only a rename can, so it needs a name before. */
  void replace(Item directory, Name name, Path scratch, Name inDirectory) {
    if (temporary == null) {
      if (replaceThrough(scratch, directory, name)) {
        return;
      }
      removeIfThere(directory, inDirectory);
      At.link(item.fd(), directory.fd(), inDirectory);
    }
    try {
      At.rename(directory.fd(), inDirectory, directory.fd(), name, 0);
      temporary = null;
    } catch (FsException e) {
      removeIfThere(directory, inDirectory);
      throw e;
    }
  }

  // In the state directory a crash leaves nothing for people to see. It may be on another disk.
  private boolean replaceThrough(Path scratch, Item directory, Name name) {
    Name there = Name.of(scratch.getFileName().toString());
    try (Fd state = Fd.open(requireNonNull(scratch.getParent()), Posix.O_PATH)) {
      try {
        At.link(item.fd(), state, there);
      } catch (FsException e) {
        return false;
      }
      try {
        At.rename(state, there, directory.fd(), name, 0);
        return true;
      } catch (FsException e) {
        Disk.delete(scratch);
        throw e;
      }
    }
  }

  public static void removeIfThere(Item directory, Name name) {
    if (At.stat(directory.fd(), name) != null) {
      At.remove(directory.fd(), name, false);
    }
  }

  private void dropTemporary() {
    Name name = temporary;
    temporary = null;
    if (name != null) {
      Threads.runLogged("removing " + name, () -> removeIfThere(madeIn, name));
    }
  }

  @Override
  public void close() {
    dropTemporary();
    item.close();
  }
}
