package dev.larder.protocol.sys;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import java.nio.ByteBuffer;
import java.util.List;
import java.util.concurrent.TimeUnit;

/** Measures what this user can still write to one disk, quotas included. */
public final class UserRoom {
  private static final long QUOTACTL_FD = 443;
  private static final int GET_QUOTA = 0x800007 << 8;
  private static final int USER = 0;
  private static final int GROUP = 1;
  private static final int QUOTA_UNIT = 1024;

  /** What one free inode counts for, so that running out of those is running out of room. */
  private static final long BYTES_PER_INODE = 64 << 10;

  private final Fd disk;
  private final byte[] device;

  /** The kinds of quota that the disk has, which few disks do. */
  private volatile List<Integer> quotas = List.of();

  private volatile long nextLook = System.nanoTime();

  /** The descriptor is any on that disk, and stays the caller's. */
  public UserRoom(Fd disk) {
    this.disk = disk;
    device =
        Posix.terminated(MountInfo.of(disk).map(MountInfo::source).orElse("").getBytes(ISO_8859_1));
  }

  public long bytes() {
    long[] words = Inodes.statfs(disk);
    long room = (words[9] != 0 ? words[9] : words[1]) * words[4];
    if (words[5] > 0) {
      room = Math.min(room, ofInodes(words[6]));
    }
    if (System.nanoTime() - nextLook >= 0) {
      nextLook = System.nanoTime() + TimeUnit.MINUTES.toNanos(1);
      quotas = List.of(USER, GROUP).stream().filter(it -> read(it, Posix.struct(72))).toList();
    }
    for (int kind : quotas) {
      ByteBuffer quota = Posix.struct(72);
      room = read(kind, quota) ? Math.min(room, leftOf(quota)) : room;
    }
    return room;
  }

  /** From a {@code struct if_dqblk}. A soft limit counts, since it becomes a hard one. */
  static long leftOf(ByteBuffer quota) {
    long left = Long.MAX_VALUE;
    for (int offset : new int[] {0, 8}) {
      if (quota.getLong(offset) > 0) {
        left = Math.min(left, quota.getLong(offset) * QUOTA_UNIT - quota.getLong(16));
      }
      if (quota.getLong(24 + offset) > 0) {
        left = Math.min(left, ofInodes(quota.getLong(24 + offset) - quota.getLong(40)));
      }
    }
    return Math.max(0, left);
  }

  private static long ofInodes(long free) {
    return Math.min(free, Long.MAX_VALUE / BYTES_PER_INODE) * BYTES_PER_INODE;
  }

  // Only Linux 5.14 and later take a descriptor.
  private boolean read(int kind, ByteBuffer into) {
    int id = kind == USER ? Posix.getuid() : Posix.getgid();
    return Posix.C.syscall(QUOTACTL_FD, disk.number(), GET_QUOTA | kind, id, into.array()) == 0
        || Posix.C.quotactl(GET_QUOTA | kind, device, id, into.array()) == 0;
  }
}
