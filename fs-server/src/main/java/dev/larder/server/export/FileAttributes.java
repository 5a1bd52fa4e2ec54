package dev.larder.server.export;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Rights;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.server.support.Grant;
import java.time.Duration;

/** Sets owners, modes and times, within what the server's user and the mount's key may do. */
public final class FileAttributes {
  private static final long CLOCKS_APART_NANOS = Duration.ofMinutes(5).toNanos();
  private static final int PRIVILEGED = Mode.SETUID | Mode.SETGID;

  private FileAttributes() {}

  public static Attr of(Item item, Stat stat, Version version, boolean leased) {
    long device = item.isDirectory() ? defaultAclOf(item) : stat.device();
    return of(item, stat, device | UserRights.of(item, stat), version, leased);
  }

  private static Attr of(Item item, Stat stat, long device, Version version, boolean leased) {
    return new Attr(
        item.id(),
        stat.mode(),
        stat.links(),
        stat.uid(),
        stat.gid(),
        device,
        stat.size(),
        stat.sectors(),
        stat.atime(),
        stat.mtime(),
        stat.ctime(),
        version,
        leased);
  }

  private static int defaultAclOf(Item directory) {
    try {
      return Acls.summaryOfDefault(directory.fd());
    } catch (FsException e) {
      // A directory that is gone, or that a network filesystem hides from us, gets no new files.
      if (!e.is(Errno.ENOENT, Errno.ESTALE, Errno.EACCES)) {
        throw e;
      }
      return 0;
    }
  }

  /** Refuses what only the owner's key may make. */
  public static void requireAllowed(Grant grant, int mode) {
    boolean device = Mode.is(mode, Mode.BLOCK_DEVICE) || Mode.is(mode, Mode.CHARACTER_DEVICE);
    boolean privileged = (mode & PRIVILEGED) != 0 && !Mode.is(mode, Mode.DIRECTORY);
    if (!grant.isOwner() && (device || privileged)) {
      throw new FsException(Errno.EPERM, "an added key cannot make devices or setuid files");
    }
  }

  /** The mode that a file keeps when this key changes its content. */
  public static int modeAfterWrite(Grant grant, int mode) {
    return grant.isOwner() ? mode : mode & ~PRIVILEGED;
  }

  public static void apply(Item item, AttrChange change) {
    // The owner first, because a chown clears the setuid bit.
    if (change.changesOwner()) {
      Inodes.chown(item.fd(), change.uid(), change.gid());
    }
    if (change.mode() != AttrChange.KEEP) {
      if (Mode.is(item.stat().mode(), Mode.SYMLINK)) {
        throw new FsException(Errno.EOPNOTSUPP, "a symlink has no mode");
      }
      Inodes.chmod(item.fd(), change.mode());
    }
    if (change.changesTimes()) {
      setTimes(item, change);
    }
  }

  // A mount sends a touch as its own present time, and only a file's owner may name a time.
  private static void setTimes(Item item, AttrChange change) {
    try {
      Inodes.setTimes(item.fd(), change.atime(), change.mtime());
    } catch (FsException e) {
      if (!e.is(Errno.EPERM)
          || change.atime() != change.mtime()
          || Math.abs(change.mtime() - Posix.now()) > CLOCKS_APART_NANOS
          || !Inodes.isPermitted(item.fd(), Rights.WRITE)) {
        throw e;
      }
      Inodes.touch(item.fd());
    }
  }

  /**
   * Gives a new file its attributes, whatever the server's umask. Its owner and mode are as found.
   */
  public static void initialize(Item item, int mode, AttrChange attrs) {
    int inherited = item.isDirectory() ? item.stat().mode() & Mode.SETGID : 0;
    settle(item, item.stat(), AttrChange.ofMode(mode | inherited).then(attrs));
  }

  /** Restores the mode, which a write may have reduced, and applies the change. */
  public static void afterWriting(Item item, Attr before, AttrChange change) {
    settle(item, AttrChange.ofMode(before.mode()).then(change));
  }

  /** Sets what it may: an ordinary user can write files that it cannot give away or backdate. */
  public static void settle(Item item, AttrChange change) {
    settle(item, item.fd().stat(), change);
  }

  private static void settle(Item item, Stat now, AttrChange change) {
    Attr wanted = change.applyTo(of(item, now, now.device(), Version.NONE, false));
    boolean newOwner = wanted.uid() != now.uid() || wanted.gid() != now.gid();
    if (newOwner) {
      ifPermitted(item, AttrChange.ofOwner(wanted.uid(), wanted.gid()));
    }
    if ((newOwner || wanted.mode() != now.mode()) && !Mode.is(now.mode(), Mode.SYMLINK)) {
      ifPermitted(item, AttrChange.ofMode(wanted.mode()));
    }
    ifPermitted(item, AttrChange.ofTimes(change.atime(), change.mtime()));
  }

  private static void ifPermitted(Item item, AttrChange change) {
    try {
      apply(item, change);
    } catch (FsException e) {
      if (!e.is(Errno.EPERM)) {
        throw e;
      }
    }
  }
}
