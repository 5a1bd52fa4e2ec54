package dev.larder.proxy.fuse;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Name;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.files.Entry;
import dev.larder.proxy.files.Filesystem;
import dev.larder.proxy.files.Owners;
import java.nio.ByteBuffer;
import java.util.Arrays;
import jnr.ffi.Pointer;

/** Numbers and layouts of the kernel's FUSE protocol, from {@code linux/fuse.h}. */
final class Abi {
  static final int LOOKUP = 1;
  static final int FORGET = 2;
  static final int GETATTR = 3;
  static final int SETATTR = 4;
  static final int SYMLINK = 6;
  static final int MKNOD = 8;
  static final int MKDIR = 9;
  static final int UNLINK = 10;
  static final int RMDIR = 11;
  static final int RENAME = 12;
  static final int LINK = 13;
  static final int OPEN = 14;
  static final int READ = 15;
  static final int WRITE = 16;
  static final int RELEASE = 18;
  static final int FSYNC = 20;
  static final int SETXATTR = 21;
  static final int GETXATTR = 22;
  static final int REMOVEXATTR = 24;
  static final int FLUSH = 25;
  static final int INIT = 26;
  static final int OPENDIR = 27;
  static final int RELEASEDIR = 29;
  static final int FSYNCDIR = 30;
  static final int GETLK = 31;
  static final int SETLK = 32;
  static final int SETLKW = 33;
  static final int CREATE = 35;
  static final int INTERRUPT = 36;
  static final int BATCH_FORGET = 42;
  static final int FALLOCATE = 43;
  static final int READDIRPLUS = 44;
  static final int RENAME2 = 45;
  static final int LSEEK = 46;
  static final int COPY_FILE_RANGE = 47;

  static final int NOTIFY_INVAL_INODE = 2;
  static final int NOTIFY_INVAL_ENTRY = 3;
  static final int NOTIFY_STORE = 4;
  static final int NOTIFY_DELETE = 6;
  static final int NOTIFY_PRUNE = 9;

  static final long ROOT = 1;

  // fuse_in_header
  static final int IN_LENGTH = 0;
  static final int IN_OPCODE = 4;
  static final int IN_UNIQUE = 8;
  static final int IN_NODE = 16;
  static final int IN_UID = 24;
  static final int IN_GID = 28;
  static final int IN_PID = 32;
  static final int IN_BODY = 40;

  static final int OUT_HEADER = 16;
  static final int ENTRY_OUT = 128;

  static final int LARGEST_WRITE = 1 << 20;

  private static final int DIRECT_IO = 1;
  private static final int KEEP_CACHE = 2;

  private Abi() {}

  /** Whether the kernel wants no answer to the request, or only to have another one ended. */
  static boolean isUnanswered(int opcode) {
    return opcode == FORGET || opcode == BATCH_FORGET || opcode == INTERRUPT;
  }

  /** The name that begins at this offset of a request. */
  static Name nameAt(Pointer request, int offset) {
    byte[] bytes = new byte[Math.min(request.getInt(IN_LENGTH) - offset, Name.MAX_LENGTH + 1)];
    request.get(offset, bytes, 0, bytes.length);
    return Name.of(Posix.untilNul(bytes, 0));
  }

  /** Whether a request has these bytes, such as a name with its NUL, at this offset. */
  static boolean hasAt(Pointer request, int offset, byte[] wanted) {
    byte[] found = new byte[wanted.length];
    request.get(offset, found, 0, found.length);
    return Arrays.equals(found, wanted);
  }

  /** Writes a {@code fuse_attr_out} up to its attributes. */
  static void putAttrHead(ByteBuffer out, long millis) {
    out.putLong(millis / 1000).putInt(nanosOf(millis)).putInt(0);
  }

  /** Writes a {@code fuse_entry_out} up to its attributes. */
  static void putEntryHead(ByteBuffer out, Entry entry) {
    out.putLong(entry.node()).putLong(0);
    out.putLong(entry.nameMillis() / 1000).putLong(entry.attrMillis() / 1000);
    out.putInt(nanosOf(entry.nameMillis())).putInt(nanosOf(entry.attrMillis()));
  }

  /** Writes a whole {@code fuse_entry_out}, for a name that the kernel may keep as absent. */
  static ByteBuffer putAbsence(ByteBuffer out, long millis) {
    int end = out.position() + ENTRY_OUT;
    out.putLong(0).putLong(0).putLong(millis / 1000).putLong(0).putInt(nanosOf(millis));
    return out.position(end);
  }

  /** Writes a {@code fuse_attr}. */
  static void putAttr(ByteBuffer out, Attr known, Filesystem fs) {
    Attr attr = fs.permissions.shown(known);
    Owners owners = fs.owners();
    out.putLong(attr.id()).putLong(attr.size()).putLong(attr.sectors());
    out.putLong(Posix.secondsOf(attr.atime())).putLong(Posix.secondsOf(attr.mtime()));
    out.putLong(Posix.secondsOf(attr.ctime()));
    out.putInt(Posix.nanosOf(attr.atime())).putInt(Posix.nanosOf(attr.mtime()));
    out.putInt(Posix.nanosOf(attr.ctime()));
    out.putInt(attr.mode()).putInt(attr.links());
    out.putInt(owners.uid(attr.uid())).putInt(owners.gid(attr.gid()));
    out.putInt((int) attr.device()).putInt(Blocks.SIZE).putInt(0);
  }

  /**
   * Writes a file's {@code fuse_open_out}. Its pages are right by then, so the kernel keeps them.
   */
  static ByteBuffer putOpened(ByteBuffer out, long handle, boolean bypassesPages) {
    return out.putLong(handle).putInt(KEEP_CACHE | (bypassesPages ? DIRECT_IO : 0)).putInt(0);
  }

  private static int nanosOf(long millis) {
    return (int) (millis % 1000) * 1_000_000;
  }
}
