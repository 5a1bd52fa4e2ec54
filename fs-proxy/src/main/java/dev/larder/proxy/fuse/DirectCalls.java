package dev.larder.proxy.fuse;

import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.files.Filesystem;
import java.nio.ByteBuffer;
import java.util.function.Supplier;
import jnr.ffi.Pointer;

/**
 * The requests that do not pass through libfuse: those that version 2 cannot express, and opening
 * and closing. Those are all that a cached file costs, so libfuse's share of them would show.
 */
final class DirectCalls {
  private static final int SEEK_DATA = 3;
  private static final RangeLock NO_LOCKS = RangeLock.wholeFile(LockType.UNLOCK);

  private final Device device;
  private final Filesystem fs;
  private final Directories directories;

  DirectCalls(Device device, Filesystem fs, Directories directories) {
    this.device = device;
    this.fs = fs;
    this.directories = directories;
  }

  /** Returns false if the request is for libfuse. */
  boolean serve(Call call, Pointer request) {
    switch (call.opcode) {
      case Abi.OPEN -> answer(call, "open", () -> open(call, request.getInt(Abi.IN_BODY)));
      case Abi.FLUSH -> flush(call, handleOf(request), request.getLong(Abi.IN_BODY + 16));
      case Abi.RELEASE -> reply(call, Guard.run("release", () -> release(handleOf(request))));
      case Abi.READDIRPLUS -> answer(call, "readdir", () -> readDirectory(call, request));
      case Abi.LSEEK -> answer(call, "lseek", () -> seek(request));
      case Abi.FSYNCDIR ->
          reply(call, Guard.run("fsyncdir", () -> fs.names.syncDirectory(call.node)));
      default -> {
        return false;
      }
    }
    return true;
  }

  private ByteBuffer open(Call call, int flags) {
    if ((flags & Posix.O_TRUNC) != 0) {
      fs.attributes.dropPrivileges(call.caller, call.node);
    }
    return Abi.putOpened(Device.message(16), fs.opener.open(call.caller, call.node, flags));
  }

  // Any close ends its process's fcntl locks on the file, also one that fails.
  private void flush(Call call, long handle, long lockOwner) {
    int status = Guard.run("flush", () -> fs.files.flush(handle));
    Guard.run("unlock", () -> fs.locks.set(call.caller, handle, lockOwner, false, NO_LOCKS, false));
    reply(call, status);
  }

  private void release(long handle) {
    try {
      fs.locks.release(handle);
    } finally {
      fs.files.release(handle);
    }
  }

  private ByteBuffer readDirectory(Call call, Pointer request) {
    long offset = request.getLong(Abi.IN_BODY + 8);
    return directories.read(call.node, handleOf(request), offset, request.getInt(Abi.IN_BODY + 16));
  }

  private ByteBuffer seek(Pointer request) {
    long offset = request.getLong(Abi.IN_BODY + 8);
    boolean toData = request.getInt(Abi.IN_BODY + 16) == SEEK_DATA;
    return Device.message(8).putLong(fs.files.seek(handleOf(request), offset, toData));
  }

  private static long handleOf(Pointer request) {
    return request.getLong(Abi.IN_BODY);
  }

  private void answer(Call call, String operation, Supplier<ByteBuffer> body) {
    int status = Guard.run(operation, () -> device.send(call.unique, 0, body.get()));
    if (status != 0) {
      reply(call, status);
    }
  }

  private void reply(Call call, int status) {
    device.send(call.unique, status, Device.message(0));
  }
}
