package dev.larder.proxy.fuse;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Name;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.files.Filesystem;
import dev.larder.proxy.files.watch.OwnCalls;
import java.util.List;
import jnr.ffi.Pointer;
import org.jspecify.annotations.Nullable;

/** Decodes what a program's request changes, if the kernel tells file watchers of it by itself. */
final class ReportedCalls {
  private ReportedCalls() {}

  /** Returns null for any other request. */
  static OwnCalls.@Nullable Change begin(Call call, Pointer request, Filesystem fs) {
    try {
      return fs.watchers.isOn() ? decode(call, request, fs) : null;
    } catch (FsException e) {
      // The call itself fails for the same reason, with the right error.
      return null;
    }
  }

  private static OwnCalls.@Nullable Change decode(Call call, Pointer request, Filesystem fs) {
    OwnCalls own = fs.watchers.own;
    return switch (call.opcode) {
      case Abi.SYMLINK, Abi.UNLINK, Abi.RMDIR -> own.begin(0, named(call, request, 0));
      case Abi.MKDIR -> own.begin(0, named(call, request, 8));
      case Abi.MKNOD, Abi.CREATE -> own.begin(0, named(call, request, 16));
      case Abi.LINK -> own.begin(request.getLong(Abi.IN_BODY), named(call, request, 8));
      case Abi.RENAME, Abi.RENAME2 -> {
        int offset = call.opcode == Abi.RENAME ? 8 : 16;
        OwnCalls.Named from = named(call, request, offset).get(0);
        Name to = Abi.nameAt(request, Abi.IN_BODY + offset + from.name().bytes().length + 1);
        yield own.begin(0, List.of(from, new OwnCalls.Named(request.getLong(Abi.IN_BODY), to)));
      }
      case Abi.WRITE, Abi.SETATTR, Abi.FALLOCATE, Abi.SETXATTR, Abi.REMOVEXATTR ->
          own.begin(call.node, List.of());
      case Abi.OPEN ->
          (request.getInt(Abi.IN_BODY) & Posix.O_TRUNC) != 0
              ? own.begin(call.node, List.of())
              : null;
      case Abi.FLUSH ->
          fs.files.showsAtClose(request.getLong(Abi.IN_BODY))
              ? own.begin(call.node, List.of())
              : null;
      default -> null;
    };
  }

  private static List<OwnCalls.Named> named(Call call, Pointer request, int offset) {
    return List.of(new OwnCalls.Named(call.node, Abi.nameAt(request, Abi.IN_BODY + offset)));
  }
}
