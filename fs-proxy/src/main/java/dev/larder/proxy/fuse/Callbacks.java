package dev.larder.proxy.fuse;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.util.Objects.requireNonNull;

import com.kenai.jffi.MemoryIO;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.proxy.files.Entry;
import dev.larder.proxy.files.Filesystem;
import dev.larder.proxy.files.Names;
import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.util.Optional;
import java.util.function.Consumer;
import jnr.ffi.Pointer;
import org.jspecify.annotations.Nullable;
import ru.serce.jnrfuse.FuseStubFS;
import ru.serce.jnrfuse.struct.FileStat;
import ru.serce.jnrfuse.struct.FuseFileInfo;
import ru.serce.jnrfuse.struct.Statvfs;
import ru.serce.jnrfuse.struct.Timespec;

/**
 * The jnr-fuse filesystem. Each callback takes its node from the current {@link Call}, and from its
 * path only the last name, whose characters are its bytes.
 */
final class Callbacks extends FuseStubFS {
  private static final int OPERATIONS_BITS = 304;
  private static final int UTIME_OMIT_OK = 4;

  private static final int FALLOC_KEEP_SIZE = 1;
  private static final int FALLOC_PUNCH_OR_ZERO = 0x2 | 0x10;
  private static final byte[] NO_TARGET = {};

  private @Nullable Filesystem filesystem;

  void serve(Filesystem served) {
    filesystem = served;
  }

  private Filesystem fs() {
    return requireNonNull(filesystem);
  }

  /** The {@code fuse_operations}, with the flag without which {@code touch -a} never arrives. */
  byte[] operations() {
    ByteBuffer table = Posix.struct(jnr.ffi.Struct.size(fuseOperations));
    jnr.ffi.Struct.getMemory(fuseOperations).get(0, table.array(), 0, table.capacity());
    return table.putInt(OPERATIONS_BITS, UTIME_OMIT_OK).array();
  }

  @Override
  public int getattr(String path, FileStat stat) {
    return Guard.run(
        "getattr",
        () -> {
          Call call = Call.current();
          if (call.isInternal()) {
            stat.st_mode.set(Mode.DIRECTORY);
            return;
          }
          Entry entry =
              call.opcode == Abi.SETATTR
                  ? fs().attributes.current(call.node)
                  : requireNonNull(call.entry);
          call.entry = entry;
          // libfuse looks at the type. The loop writes all the attributes into the reply.
          stat.st_mode.set(entry.attr().mode());
        });
  }

  @Override
  public int fgetattr(String path, FileStat stat, FuseFileInfo info) {
    return getattr(path, stat);
  }

  @Override
  public int readlink(String path, Pointer buffer, long size) {
    return Guard.run(
        "readlink",
        () -> {
          byte[] target = fs().attributes.readLink(Call.current().node);
          fs().tree.handOutTarget(Call.current().caller, Call.current().node);
          int length = (int) Math.min(target.length, size - 1);
          buffer.put(0, target, 0, length);
          buffer.putByte(length, (byte) 0);
        });
  }

  @Override
  public int mknod(String path, long mode, long device) {
    return make("mknod", path, (int) mode, device, NO_TARGET);
  }

  @Override
  public int mkdir(String path, long mode) {
    return make("mkdir", path, Mode.DIRECTORY | ((int) mode & Mode.PERMISSIONS), 0, NO_TARGET);
  }

  @Override
  public int symlink(String target, String path) {
    return make("symlink", path, Mode.SYMLINK | 0777, 0, target.getBytes(ISO_8859_1));
  }

  private int make(String operation, String path, int mode, long device, byte[] target) {
    return withCall(
        operation,
        call -> {
          // A symlink has every permission, whatever the umask or a default ACL says.
          int masked =
              Mode.is(mode, Mode.SYMLINK)
                  ? mode
                  : fs().names.maskedMode(call.node, mode, call.umask);
          call.entry =
              fs().names.make(call.caller, call.node, nameOf(path), masked, device, target);
        });
  }

  @Override
  public int link(String from, String to) {
    return withCall(
        "link", call -> call.entry = fs().names.link(call.otherNode, call.node, nameOf(to)));
  }

  @Override
  public int unlink(String path) {
    return withCall("unlink", call -> fs().names.remove(call.node, nameOf(path), false));
  }

  @Override
  public int rmdir(String path) {
    return withCall("rmdir", call -> fs().names.remove(call.node, nameOf(path), true));
  }

  @Override
  public int rename(String from, String to) {
    return withCall(
        "rename",
        call ->
            fs().names
                .rename(call.node, nameOf(from), call.otherNode, nameOf(to), call.renameFlags));
  }

  @Override
  public int chmod(String path, long mode) {
    return setAttr("chmod", AttrChange.ofMode((int) mode));
  }

  @Override
  public int chown(String path, long uid, long gid) {
    return setAttr("chown", AttrChange.ofOwner((int) uid, (int) gid));
  }

  @Override
  public int utimens(String path, Timespec[] times) {
    return withCall(
        "utimens",
        call -> {
          long now = Posix.now();
          fs().attributes
              .set(
                  call.caller,
                  call.node,
                  AttrChange.ofTimes(timeOf(times[0], now), timeOf(times[1], now)),
                  times[1].tv_nsec.longValue() == Posix.UTIME_NOW);
        });
  }

  private static long timeOf(Timespec time, long now) {
    long nanos = time.tv_nsec.longValue();
    if (nanos == Posix.UTIME_NOW || nanos == Posix.UTIME_OMIT) {
      return nanos == Posix.UTIME_NOW ? now : AttrChange.KEEP_TIME;
    }
    return Posix.nanos(time.tv_sec.longValue(), nanos);
  }

  private int setAttr(String operation, AttrChange change) {
    return withCall(operation, call -> fs().attributes.set(call.caller, call.node, change));
  }

  @Override
  public int truncate(String path, long size) {
    return withCall("truncate", call -> fs().opener.truncate(call.caller, call.node, size));
  }

  @Override
  public int ftruncate(String path, long size, FuseFileInfo info) {
    return Guard.run("ftruncate", () -> fs().files.truncate(info.fh.get(), size));
  }

  @Override
  public int create(String path, long mode, FuseFileInfo info) {
    if (Call.current().opcode == Abi.MKNOD) {
      // libfuse turns the mknod of a regular file into a create, but nothing is to be opened.
      return mknod(path, mode, 0);
    }
    return withCall(
        "create",
        call -> {
          int masked = fs().names.maskedMode(call.node, (int) mode, call.umask);
          Names.Created created =
              fs().names.create(call.caller, call.node, nameOf(path), masked, info.flags.get());
          call.entry = created.entry();
          call.handle = created.handle();
        });
  }

  @Override
  public int read(String path, Pointer buffer, long size, long offset, FuseFileInfo info) {
    return Guard.result(
        "read",
        () -> {
          if (Call.current().fillsPages && fs().files.bypassesPages(info.fh.get())) {
            // On EINVAL from sendfile or copy_file_range, programs fall back to read.
            throw new FsException(Errno.EINVAL, "the kernel's pages belong to an older version");
          }
          ByteBuffer into =
              MemoryIO.getInstance().newDirectByteBuffer(buffer.address(), (int) size);
          return fs().files.read(info.fh.get(), offset, into);
        });
  }

  @Override
  public int write(String path, Pointer buffer, long size, long offset, FuseFileInfo info) {
    return Guard.result(
        "write",
        () -> {
          byte[] data = new byte[(int) size];
          buffer.get(0, data, 0, data.length);
          fs().files.write(info.fh.get(), offset, data, info.flags.get());
          return data.length;
        });
  }

  @Override
  public int fallocate(String path, int mode, long offset, long length, FuseFileInfo info) {
    return Guard.run(
        "fallocate",
        () ->
            fs().files
                .allocate(
                    info.fh.get(),
                    offset,
                    offset + length,
                    (mode & FALLOC_PUNCH_OR_ZERO) != 0,
                    (mode & FALLOC_KEEP_SIZE) != 0));
  }

  @Override
  public int fsync(String path, int dataOnly, FuseFileInfo info) {
    return Guard.run("fsync", () -> fs().files.sync(info.fh.get()));
  }

  @Override
  public int statfs(String path, Statvfs stat) {
    return Guard.run(
        "statfs",
        () -> {
          Reply.Space space = fs().space();
          stat.f_bsize.set(space.blockSize());
          stat.f_frsize.set(space.blockSize());
          stat.f_blocks.set(space.blocks());
          stat.f_bfree.set(space.free());
          stat.f_bavail.set(space.available());
          stat.f_files.set(space.inodes());
          stat.f_ffree.set(space.freeInodes());
          stat.f_namemax.set(Name.MAX_LENGTH);
        });
  }

  @Override
  public int getxattr(String path, String name, Pointer value, long size) {
    return Guard.result(
        "getxattr",
        () ->
            copyOut(
                fs().attributes.xattr(Call.current().node, name.getBytes(ISO_8859_1)),
                value,
                size));
  }

  @Override
  public int listxattr(String path, Pointer list, long size) {
    return Guard.result(
        "listxattr",
        () -> {
          ByteArrayOutputStream names = new ByteArrayOutputStream();
          fs().attributes
              .xattrs(Call.current().node)
              .forEach(xattr -> names.writeBytes(Posix.terminated(xattr.name())));
          return copyOut(names.toByteArray(), list, size);
        });
  }

  @Override
  public int setxattr(String path, String name, Pointer value, long size, int flags) {
    return withCall(
        "setxattr",
        call -> {
          byte[] bytes = new byte[(int) size];
          if (size > 0) {
            value.get(0, bytes, 0, bytes.length);
          }
          fs().attributes.setXattr(call.node, name.getBytes(ISO_8859_1), Optional.of(bytes), flags);
        });
  }

  @Override
  public int removexattr(String path, String name) {
    return withCall(
        "removexattr",
        call ->
            fs().attributes.setXattr(call.node, name.getBytes(ISO_8859_1), Optional.empty(), 0));
  }

  // A size of 0 asks only how much room the value needs.
  private static int copyOut(byte[] value, Pointer buffer, long size) {
    if (size != 0 && value.length > size) {
      throw new FsException(Errno.ERANGE, "the buffer is too small");
    } else if (size != 0) {
      buffer.put(0, value, 0, value.length);
    }
    return value.length;
  }

  private static int withCall(String operation, Consumer<Call> action) {
    return Guard.run(operation, () -> action.accept(Call.current()));
  }

  private static Name nameOf(String path) {
    Name name = Name.of(path.substring(path.lastIndexOf('/') + 1).getBytes(ISO_8859_1));
    Call call = Call.current();
    call.name = call.name == null ? name : call.name;
    return name;
  }
}
