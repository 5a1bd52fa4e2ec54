package dev.larder.proxy.fuse;

import static java.nio.charset.StandardCharsets.US_ASCII;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Rights;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.files.Filesystem;
import java.nio.ByteBuffer;
import jnr.ffi.Pointer;

/** Decodes what {@link Permissions} has a say in: the rights that a request needs, and ACLs. */
final class PermissionCalls {
  private static final byte[] ACCESS_ACL =
      Posix.terminated("system.posix_acl_access".getBytes(US_ASCII));
  private static final byte[] DEFAULT_ACL =
      Posix.terminated("system.posix_acl_default".getBytes(US_ASCII));
  private static final int CHANGE_NAMES = Rights.WRITE | Rights.EXECUTE;
  private static final int SETS_MODE = 1;
  private static final int SETS_SIZE = 1 << 3;
  private static final int BY_HANDLE = 1 << 6;
  private static final int SETATTR_MODE = Abi.IN_BODY + 68;
  private static final int XATTR_NAME = Abi.IN_BODY + 8;

  private final Device device;
  private final Filesystem fs;

  PermissionCalls(Device device, Filesystem fs) {
    this.device = device;
    this.fs = fs;
  }

  /** Returns whether the request has been answered, and so must go no further. */
  boolean intercept(Call call, Pointer request) {
    try {
      check(call, request);
    } catch (FsException e) {
      device.reply(call, Guard.errno("access", call, e));
      return true;
    }
    return fs.permissions.usesAcls() && serveAcl(call, request);
  }

  private void check(Call call, Pointer request) {
    switch (call.opcode) {
      case Abi.LOOKUP -> fs.permissions.require(call.node, Rights.EXECUTE);
      case Abi.READDIRPLUS -> fs.permissions.require(call.node, Rights.READ);
      case Abi.OPEN -> fs.permissions.require(call.node, toOpen(request.getInt(Abi.IN_BODY)));
      case Abi.CREATE, Abi.MKNOD, Abi.MKDIR, Abi.SYMLINK, Abi.LINK, Abi.UNLINK, Abi.RMDIR ->
          fs.permissions.require(call.node, CHANGE_NAMES);
      case Abi.RENAME, Abi.RENAME2 -> {
        fs.permissions.require(call.node, CHANGE_NAMES);
        fs.permissions.require(request.getLong(Abi.IN_BODY), CHANGE_NAMES);
      }
      case Abi.SETATTR -> {
        int sets = request.getInt(Abi.IN_BODY);
        if ((sets & (SETS_SIZE | BY_HANDLE)) == SETS_SIZE) {
          fs.permissions.require(call.node, Rights.WRITE);
        }
        if ((sets & SETS_MODE) != 0 && fs.permissions.losesSetgid(call.caller, call.node)) {
          request.putInt(SETATTR_MODE, request.getInt(SETATTR_MODE) | Mode.SETGID);
        }
      }
      default -> {}
    }
  }

  private static int toOpen(int flags) {
    int access = flags & Posix.O_ACCMODE;
    boolean writes = access != Posix.O_RDONLY || (flags & Posix.O_TRUNC) != 0;
    return (access == Posix.O_WRONLY ? 0 : Rights.READ) | (writes ? Rights.WRITE : 0);
  }

  private boolean serveAcl(Call call, Pointer request) {
    if (call.opcode == Abi.GETXATTR && Abi.hasAt(request, XATTR_NAME, ACCESS_ACL)) {
      device.answer(call, "getacl", () -> aclReply(call.node, request.getInt(Abi.IN_BODY)));
    } else if (call.opcode == Abi.GETXATTR && Abi.hasAt(request, XATTR_NAME, DEFAULT_ACL)) {
      device.reply(call, -Errno.ENODATA);
    } else if (call.opcode == Abi.REMOVEXATTR && Abi.hasAt(request, Abi.IN_BODY, DEFAULT_ACL)) {
      // No directory shows one, and cp fails if it cannot remove it after setting the other.
      device.reply(call, 0);
    } else if (call.opcode == Abi.SETXATTR && Abi.hasAt(request, XATTR_NAME, ACCESS_ACL)) {
      byte[] acl = new byte[request.getInt(Abi.IN_BODY)];
      request.get(XATTR_NAME + ACCESS_ACL.length, acl, 0, acl.length);
      device.reply(call, Guard.run("setacl", () -> setAcl(call, acl)));
    } else {
      return false;
    }
    return true;
  }

  private ByteBuffer aclReply(long node, int room) {
    byte[] acl =
        fs.permissions.aclOf(node).orElseThrow(() -> new FsException(Errno.ENODATA, "no ACL"));
    if (room != 0 && room < acl.length) {
      throw new FsException(Errno.ERANGE, "the buffer is too small");
    }
    return room == 0
        ? Device.message(8).putInt(acl.length).putInt(0)
        : Device.message(acl.length).put(acl);
  }

  private void setAcl(Call call, byte[] acl) {
    AttrChange change =
        fs.permissions
            .asMode(call.node, acl)
            .orElseThrow(
                () -> new FsException(Errno.EOPNOTSUPP, "ACLs cannot be set through a mount"));
    fs.attributes.set(call.caller, call.node, change);
  }
}
