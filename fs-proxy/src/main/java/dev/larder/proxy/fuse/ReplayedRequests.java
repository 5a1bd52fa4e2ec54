package dev.larder.proxy.fuse;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.proxy.files.Entry;
import dev.larder.proxy.files.Filesystem;
import dev.larder.proxy.files.watch.StandIns;
import java.nio.ByteBuffer;
import java.util.function.LongPredicate;
import jnr.ffi.Pointer;
import org.jspecify.annotations.Nullable;

/**
 * Answers the requests of the {@link ReplayThread}. Only a lookup is ever served as a program's
 * would be, so nothing that this thread does can change a file.
 */
final class ReplayedRequests {
  /** The handle of whatever that thread opens. No real one is negative. */
  private static final long HANDLE = -1;

  private final Device device;
  private final Filesystem fs;
  private final StandIns standIns;
  private final ReplayThread thread;
  private final Admission admission;
  private final LongPredicate isOpening;

  /** {@code isOpening} tells whether a program's open of a node is under way. */
  ReplayedRequests(
      Device device,
      Filesystem fs,
      ReplayThread thread,
      Admission admission,
      LongPredicate isOpening) {
    this.device = device;
    this.fs = fs;
    standIns = fs.watchers.standIns;
    this.thread = thread;
    this.admission = admission;
    this.isOpening = isOpening;
  }

  boolean include(Call call, Pointer request) {
    return switch (call.opcode) {
      // The kernel may send these in any thread's name. A close, for one, makes it write the pages
      // that programs have changed through a mapping.
      case Abi.RELEASE, Abi.READ, Abi.WRITE -> request.getLong(Abi.IN_BODY) == HANDLE;
      default -> thread.hasSent(call) && !Abi.isUnanswered(call.opcode);
    };
  }

  /** Returns false for a request that is to be served as usual. It never waits for the server. */
  boolean answer(Call call, Pointer request) {
    try {
      ByteBuffer reply = replyTo(call, request);
      if (reply != null) {
        device.send(call.unique, 0, reply);
      }
      return reply != null;
    } catch (FsException e) {
      device.reply(call, -e.errno());
      return true;
    }
  }

  private @Nullable ByteBuffer replyTo(Call call, Pointer request) {
    boolean isStandIn = StandIns.isStandIn(call.node);
    return switch (call.opcode) {
      case Abi.LOOKUP -> {
        Entry entry = standIns.lookUp(call.node, Abi.nameAt(request, Abi.IN_BODY), isOpening);
        if (entry == null) {
          yield null;
        }
        yield named(entry);
      }
      case Abi.GETATTR, Abi.SETATTR -> {
        Entry entry = isStandIn ? standIns.describe(call.node) : fs.attributes.current(call.node);
        // The kernel keeps the answer to a change even if newer attributes were dropped meanwhile.
        boolean isChange = call.opcode == Abi.SETATTR && !isStandIn;
        // With no link, the kernel would end a directory's watches before its last events.
        Attr attr = entry.attr();
        boolean isRemoved = attr.isDirectory() && attr.links() == 0;
        ByteBuffer out = Device.message(Abi.ENTRY_OUT);
        Abi.putAttrHead(out, isChange || isRemoved ? 0 : admission.attrMillis(entry));
        Abi.putAttr(out, isRemoved ? attr.withIdentity(attr.id(), 1, attr.ctime()) : attr, fs);
        yield out;
      }
      case Abi.GETXATTR -> {
        // The kernel keeps the ACL of a real file for everyone.
        if (isStandIn) {
          throw new FsException(Errno.ENODATA, "no such attribute");
        }
        yield null;
      }
      case Abi.MKNOD, Abi.MKDIR -> named(standIns.make(call.opcode == Abi.MKDIR));
      case Abi.CREATE -> Abi.putOpened(named(standIns.make(false)), HANDLE, false);
      case Abi.OPEN -> Abi.putOpened(Device.message(16), HANDLE, false);
      case Abi.UNLINK, Abi.RMDIR, Abi.RENAME -> {
        standIns.requireRolesShown();
        yield Device.message(0);
      }
      case Abi.FLUSH, Abi.RELEASE -> Device.message(0);
      default -> throw new FsException(Errno.EPERM, "not a call that is replayed");
    };
  }

  private ByteBuffer named(Entry entry) {
    ByteBuffer out = Device.message(Abi.ENTRY_OUT + 16);
    Abi.putEntryHead(out, entry);
    Abi.putAttr(out, entry.attr(), fs);
    return out;
  }
}
