package dev.larder.proxy.fuse;

import static java.nio.charset.StandardCharsets.US_ASCII;

import com.kenai.jffi.PageManager;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.files.Entry;
import dev.larder.proxy.files.Filesystem;
import java.nio.ByteBuffer;
import java.util.concurrent.atomic.AtomicLong;
import jnr.ffi.Pointer;

/**
 * Passes the kernel's requests to libfuse, and so to the callbacks, and its replies back.
 *
 * <p>libfuse's path API has one kernel inode for each name, which cannot give an open file a fixed
 * view or two hard links one page cache, and it has one timeout for all replies. So the kernel gets
 * our nodes instead of libfuse's. On the way in, the node is noted in the {@link Call} and swapped
 * for a directory of libfuse's that this thread has to itself; on the way out, our node, attributes
 * and timeouts go into the reply. libfuse's own tree stays empty, and its path locks never wait.
 */
final class Bridge {
  private static final int MINOR_VERSION = 28;

  /**
   * Async reads, POSIX locks, atomic O_TRUNC, big writes, modes without the umask, flock,
   * readdirplus, parallel calls in a directory, large requests, and clearing setuid ourselves.
   */
  private static final int CAPABILITIES =
      1 | 1 << 1 | 1 << 3 | 1 << 5 | 1 << 6 | 1 << 10 | 1 << 13 | 1 << 18 | 1 << 22 | 1 << 28;

  private static final int POSIX_ACLS = 1 << 20;
  private static final int CACHED_SYMLINKS = 1 << 23;

  /** That of Linux 6.14. Earlier kernels cut a cached target off at the symlink's size. */
  private static final int WHOLE_SYMLINKS_VERSION = 42;

  /** Releases count as background requests, so a low limit would let slow reads hold them up. */
  private static final short BACKGROUND_REQUESTS = 256;

  /** The kernel names an owner only for a read that goes straight to the program. */
  private static final int READ_HAS_OWNER = 2;

  private final LibFuse2 libfuse;
  private final long session;
  private final Device device;
  private final Filesystem fs;
  private final Admission admission;
  private final jnr.ffi.Runtime runtime = jnr.ffi.Runtime.getSystemRuntime();
  private final AtomicLong directories = new AtomicLong();

  // Referenced for as long as libfuse may call it.
  private final LibFuse2.Send send = this::reply;
  private final Pointer operations = jnr.ffi.Memory.allocateDirect(runtime, 3 * Long.BYTES, true);
  private final long channel;

  Bridge(LibFuse2 libfuse, long session, Device device, Filesystem fs, Admission admission) {
    this.libfuse = libfuse;
    this.session = session;
    this.device = device;
    this.fs = fs;
    this.admission = admission;

    operations.putPointer(
        Long.BYTES, runtime.getClosureManager().getClosurePointer(LibFuse2.Send.class, send));
    channel =
        Versioned.call(
            libfuse, "fuse_chan_new", operations.address(), -1, Abi.LARGEST_WRITE + Blocks.PAGE, 0);
  }

  /** Starts libfuse, but answers in a newer version of the protocol than it knows. */
  void init(Call call, Pointer request) {
    long length = request.getInt(Abi.IN_LENGTH);
    Call.internal(Abi.INIT).bind();
    libfuse.fuse_session_process(session, request.address(), length, channel);
    ByteBuffer out = Device.message(64).putInt(7).putInt(MINOR_VERSION);
    int wanted =
        CAPABILITIES
            | (fs.permissions.usesAcls() ? POSIX_ACLS : 0)
            | (request.getInt(Abi.IN_BODY + 4) >= WHOLE_SYMLINKS_VERSION ? CACHED_SYMLINKS : 0);
    out.putInt(request.getInt(Abi.IN_BODY + 8)).putInt(request.getInt(Abi.IN_BODY + 12) & wanted);
    out.putShort(BACKGROUND_REQUESTS).putShort(BACKGROUND_REQUESTS).putInt(Abi.LARGEST_WRITE);
    // On ARM64 a page may have 16 or 64 KiB.
    out.putInt(1).putShort((short) (Abi.LARGEST_WRITE / PageManager.getInstance().pageSize()));
    device.send(call.unique, 0, out.position(out.capacity()));
  }

  /** A new directory in libfuse's tree. */
  long newDirectory() {
    byte[] name = Posix.terminated(Long.toString(directories.incrementAndGet()).getBytes(US_ASCII));
    return tellLibfuse(Abi.LOOKUP, Abi.ROOT, name).libfuseNode;
  }

  /** Has libfuse forget one of its nodes. */
  void forget(long libfuseNode) {
    tellLibfuse(Abi.FORGET, libfuseNode, Posix.struct(8).putLong(1).array());
  }

  void pass(Call call, Pointer request, long directory) {
    int status = Setuid.clearBefore(call, request, fs.attributes);
    if (status != 0) {
      device.reply(call, status);
      return;
    }
    long length = request.getInt(Abi.IN_LENGTH);
    request.putLong(Abi.IN_NODE, directory);
    switch (call.opcode) {
      case Abi.READ -> call.fillsPages = (request.getInt(Abi.IN_BODY + 20) & READ_HAS_OWNER) == 0;
      case Abi.MKDIR -> call.umask = request.getInt(Abi.IN_BODY + 4);
      case Abi.MKNOD, Abi.CREATE -> call.umask = request.getInt(Abi.IN_BODY + 8);
      case Abi.LINK, Abi.RENAME -> call.otherNode = swap(request, Abi.IN_BODY, directory);
      case Abi.RENAME2 -> asPlainRename(call, request, length, directory);

      default -> {}
    }
    libfuse.fuse_session_process(session, request.address(), length, channel);
    if (call.libfuseNode != 0) {
      forget(call.libfuseNode);
    }
  }

  private static long swap(Pointer request, int offset, long replacement) {
    long original = request.getLong(offset);
    request.putLong(offset, replacement);
    return original;
  }

  private static void asPlainRename(Call call, Pointer request, long length, long directory) {
    call.otherNode = swap(request, Abi.IN_BODY, directory);
    call.renameFlags = request.getInt(Abi.IN_BODY + 8);
    byte[] names = new byte[(int) length - Abi.IN_BODY - 16];
    request.get(Abi.IN_BODY + 16, names, 0, names.length);
    request.put(Abi.IN_BODY + 8, names, 0, names.length);
    request.putInt(Abi.IN_OPCODE, Abi.RENAME);
  }

  private Call tellLibfuse(int opcode, long node, byte[] body) {
    ByteBuffer request = Posix.struct(Abi.IN_BODY + body.length);
    request.putInt(request.capacity()).putInt(opcode).putLong(0).putLong(node);
    request.position(Abi.IN_BODY).put(body);
    Call call = Call.internal(opcode);
    call.bind();
    libfuse.fuse_session_process(session, request.array(), request.capacity(), channel);
    return call;
  }

  private int reply(long unusedChannel, long vectors, long count) {
    Call call = Call.current();
    if (count == 0) {
      return 0;
    }
    Pointer vector = Pointer.wrap(runtime, vectors);
    Pointer body = count > 1 ? Pointer.wrap(runtime, vector.getLong(16)) : null;
    Entry entry = call.entry;
    boolean succeeded = Pointer.wrap(runtime, vector.getLong(0)).getInt(4) == 0;
    call.endChange(succeeded);
    if (call.isInternal()) {
      call.libfuseNode = call.opcode == Abi.LOOKUP && body != null ? body.getLong(0) : 0;
    } else if (succeeded && entry != null && body != null) {
      replyWith(call, entry, body);
    } else {
      Posix.C.writev(device.fd(), vectors, (int) count);
    }
    // Whatever the kernel said: on an error libfuse would undo what it believes it has done.
    return 0;
  }

  private void replyWith(Call call, Entry entry, Pointer original) {
    ByteBuffer out = Device.message(Abi.ENTRY_OUT + 16);
    if (call.opcode == Abi.SETATTR) {
      Abi.putAttrHead(out, admission.attrMillis(entry));
    } else {
      call.libfuseNode = original.getLong(0);
      Abi.putEntryHead(out, entry);
    }
    Abi.putAttr(out, entry.attr(), fs);
    if (call.opcode == Abi.CREATE) {
      Abi.putOpened(out, call.handle, false);
    }
    device.send(call.unique, 0, out);
  }
}
