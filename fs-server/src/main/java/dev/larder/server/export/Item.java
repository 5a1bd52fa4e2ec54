package dev.larder.server.export;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.SharedStats;
import dev.larder.protocol.sys.Stat;

/**
 * A file of the export, held by an {@code O_PATH} descriptor, so that no later swap of a name can
 * redirect a request.
 *
 * @param shortId what the first release called it, which is its id on an ordinary disk
 * @param stat as it was when the file was found
 * @param parent the directory in which it was found; 0 for the root
 */
public record Item(
    Fd fd, long id, long shortId, Volume volume, Stat stat, RemotePath path, long parent)
    implements Held {
  private static final int O_NOATIME = 01000000;
  private static final int USER = Posix.getuid();

  public boolean hasId(long other) {
    return other == id || other == shortId;
  }

  /**
   * Whether this is the file that had another id at this path at that time: its short id under
   * another {@code st_dev}, or its id before overlayfs copied it up.
   */
  public boolean hadId(long other, long time) {
    if (id == shortId
        || !FileIds.mayHaveInode(other, stat.inode())
        || (FileIds.isHashed(other) && !volume.isOverlay())) {
      return false;
    }
    // An inode that was already there has not been deleted and used again since.
    long birth = Inodes.birthTime(fd);
    return birth == 0 ? other == shortId : birth <= time;
  }

  public boolean isDirectory() {
    return Mode.is(stat.mode(), Mode.DIRECTORY);
  }

  public boolean isFile() {
    return Mode.is(stat.mode(), Mode.FILE);
  }

  /**
   * Opens a regular file's content. Nothing else is ever opened: a device or FIFO could block. It
   * leaves the atime alone if it may, so that the atime tells of the host's own programs.
   */
  public Fd open(int flags) {
    if (!isFile()) {
      throw new FsException(isDirectory() ? Errno.EISDIR : Errno.EINVAL, path + " is not a file");
    }
    if (USER == 0 || USER == stat.uid()) {
      try {
        return fd.reopen(flags | O_NOATIME);
      } catch (FsException e) {
        if (!e.is(Errno.EPERM)) {
          throw e;
        }
      }
    }
    return fd.reopen(flags);
  }

  /** This file again, with a descriptor of its own. */
  public Item duplicate() {
    return new Item(fd.reopen(Posix.O_PATH), id, shortId, volume, stat, path, parent);
  }

  /** This file as it has been seen under a name. The two share one descriptor. */
  public Item seenAs(Item directory, Name name, Stat now) {
    return new Item(fd, id, shortId, volume, now, directory.path.child(name), directory.id);
  }

  /** This file as it has been seen since. The two share one descriptor. */
  public Item seenAs(Stat now) {
    return new Item(fd, id, shortId, volume, now, path, parent);
  }

  /** Has {@link SharedStats} use a look at a name, if that has found this file. */
  public void noteSeen(Stat found) {
    if (found.isOfSameInode(stat) && !volume.isOnNetwork()) {
      SharedStats.note(fd, found);
    }
  }

  /** Makes the inode durable, and a directory's entries with it. */
  public void sync() {
    if (isFile() || isDirectory()) {
      try (Fd readable = fd.reopen(Posix.O_RDONLY)) {
        readable.sync();
      } catch (FsException e) {
        if (!e.is(Errno.EACCES)) {
          throw e;
        }
        // Only a file that this user may read can be synced by itself.
        Inodes.syncFilesystem(fd);
      }
    }
  }

  @Override
  public void close() {
    fd.close();
  }
}
