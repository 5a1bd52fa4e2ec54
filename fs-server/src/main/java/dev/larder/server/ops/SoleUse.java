package dev.larder.server.ops;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.server.session.Session;

/**
 * One mount's hold on a file whose users must share memory, and so one machine. Towards the host
 * and other mounts, all of the file is locked. The mount's own programs lock a stand-in.
 */
final class SoleUse implements Held {
  static final RangeLock EVERYTHING = RangeLock.wholeFile(LockType.WRITE);

  final Session session;

  /** The descriptor that has the lock on the export's file. */
  final Fd file;

  /** Whether the mount has heard of all that the file's last user did. */
  volatile boolean isCaughtUp;

  private final Fd standIn;
  private final Held descriptors;

  /** Takes over {@code descriptors}, and on {@link #close} closes {@code file} too. */
  SoleUse(Session session, Fd file, Fd standIn, Held descriptors) {
    this.session = session;
    this.file = file;
    this.standIn = standIn;
    this.descriptors = descriptors;
  }

  /** Widens a descriptor's locks to all of the file, unless anyone else has one. */
  static boolean lockAll(Fd file) {
    try {
      return file.lock(EVERYTHING, false);
    } catch (FsException e) {
      if (!e.is(Errno.EBADF)) {
        throw e;
      }
      // Without the right to write, a shared lock must do. It still keeps every writer out.
      return file.obstacle(EVERYTHING).isEmpty()
          && file.lock(RangeLock.wholeFile(LockType.READ), false);
    }
  }

  /** A descriptor on which one of the mount's owners can take its locks. */
  Fd openStandIn() {
    return standIn.reopen(Posix.O_RDWR);
  }

  @Override
  public void close() {
    file.close();
    standIn.close();
    descriptors.close();
  }
}
