package dev.larder.server.export;

import dev.larder.protocol.Mode;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.FileHandle;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import java.nio.file.Path;
import java.util.Set;

/**
 * One filesystem, or one btrfs subvolume, within the export.
 *
 * @param device its {@code st_dev}, which may differ after a remount
 * @param type the magic number of {@code statfs}
 * @param tag tells it from the export's other volumes, and outlasts a remount; 0 for the root's
 * @param upperBirth for overlayfs, when its upper layer was made
 */
public record Volume(long device, long type, long tag, Generation generation, long upperBirth) {
  /** What tells an inode from an earlier one with its number. */
  enum Generation {
    HANDLE,
    OVERLAY_HANDLE,
    BIRTH_TIME,
    NONE
  }

  static final long BTRFS = 0x9123683eL;
  static final long OVERLAY = 0x794c7630L;

  /** tmpfs, ramfs and hugetlbfs. */
  private static final Set<Long> IN_MEMORY = Set.of(0x01021994L, 0x858458f6L, 0x958458f6L);

  /**
   * The types that only this machine changes: ext2 to ext4, XFS, btrfs, F2FS, ZFS, bcachefs, JFS,
   * ReiserFS, NILFS, FAT, exFAT, the kernel's two NTFS, HFS+, UDF, ISO 9660, SquashFS, EROFS,
   * UBIFS, JFFS2 and overlayfs.
   */
  private static final Set<Long> ON_LOCAL_DISK =
      Set.of(
          0xef53L,
          0x58465342L,
          BTRFS,
          0xf2f52010L,
          0x2fc12fc1L,
          0xca451a4eL,
          0x3153464aL,
          0x52654973L,
          0x3434L,
          0x4d44L,
          0x2011bab0L,
          0x5346544eL,
          0x7366746eL,
          0x482bL,
          0x15013346L,
          0x9660L,
          0x73717368L,
          0xe0f5e1e2L,
          0x24051905L,
          0x72b6L,
          OVERLAY);

  /** A home that eCryptfs encrypts is as local as the disk beneath it nearly always is. */
  private static final long ECRYPTFS = 0xf15fL;

  /**
   * NFS, SMB, CIFS, SMB2, FUSE, Ceph, 9p, AFS, GFS2, OCFS2, Lustre and GPFS. Stored ids depend on
   * this list, so it must not grow.
   */
  private static final Set<Long> WITHOUT_GENERATION =
      Set.of(
          0x6969L,
          0x517bL,
          0xff534d42L,
          0xfe534d42L,
          0x65735546L,
          0xc36400L,
          0x1021997L,
          0x6b414653L,
          0x1161970L,
          0x7461636fL,
          0xbd00bd0L,
          0x47504653L);

  /** The types of overlayfs's own handles. Its other ones have no generation. */
  private static final Set<Integer> OVERLAY_HANDLES = Set.of(0xf8, 0xfb);

  /** False behaves as a kernel before 6.6 does for overlayfs, and as a sandbox may for any disk. */
  private static final boolean USES_HANDLES =
      !"false".equals(System.getProperty("larder.fileHandles"));

  /** Examines the filesystem that this inode is on. */
  static Volume of(Fd inode, Stat stat, long type, long tag) {
    Generation generation = generationOn(inode, type);
    boolean needsUpper = type == OVERLAY && generation == Generation.BIRTH_TIME;
    return new Volume(
        stat.filesystem(), type, tag, generation, needsUpper ? birthOfTop(inode, stat) : 0);
  }

  /** Whether its files may change without inotify hearing of it, as on any unknown type. */
  public boolean isOnNetwork() {
    return !isLocal(type);
  }

  /** For the magic number of {@code statfs}. */
  public static boolean isLocal(long type) {
    return ON_LOCAL_DISK.contains(type) || IN_MEMORY.contains(type) || type == ECRYPTFS;
  }

  public boolean isInMemory() {
    return IN_MEMORY.contains(type);
  }

  public boolean isOverlay() {
    return type == OVERLAY;
  }

  private static Generation generationOn(Fd inode, long type) {
    if (WITHOUT_GENERATION.contains(type)) {
      // A network filesystem's handles may differ from machine to machine.
      return Generation.NONE;
    }
    if (USES_HANDLES && FileHandle.of(inode) != null) {
      return Generation.HANDLE;
    }
    if (type != OVERLAY) {
      return Inodes.birthTime(inode) == 0 ? Generation.NONE : Generation.BIRTH_TIME;
    }
    FileHandle handle = USES_HANDLES ? FileHandle.forComparing(inode) : null;
    return handle != null && OVERLAY_HANDLES.contains(handle.type())
        ? Generation.OVERLAY_HANDLE
        : Generation.BIRTH_TIME;
  }

  // An overlay's top directory is the upper layer's own.
  private static long birthOfTop(Fd inode, Stat stat) {
    if (!Mode.is(stat.mode(), Mode.DIRECTORY)) {
      return 0;
    }
    try (Fd parent = Fd.open(Path.of("/proc/self/fd/" + inode.number() + "/.."), Posix.O_PATH)) {
      Stat above = parent.stat();
      boolean isTop = above.filesystem() != stat.filesystem() || above.inode() == stat.inode();
      return isTop ? Inodes.birthTime(inode) : birthOfTop(parent, above);
    }
  }
}
