package dev.larder.proxy.fuse;

import dev.larder.protocol.Errno;
import dev.larder.protocol.Name;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.files.Entry;
import dev.larder.proxy.files.Filesystem;
import java.nio.ByteBuffer;
import jnr.ffi.Pointer;

/** Decodes and answers the requests that {@link Routes} keeps from libfuse, apart from locks. */
final class DirectCalls {
  private static final int SEEK_DATA = 3;
  private static final int ENOSYS = 38;
  private static final int GETATTR_BY_HANDLE = 1;
  private static final int NO_OPENDIR_SUPPORT = 1 << 24;

  private final Device device;
  private final Filesystem fs;
  private final Directories directories;
  private final Admission admission;

  /** Whether the kernel is to open directories by itself, and so keep their listings. */
  private volatile boolean skipsOpendir;

  DirectCalls(Device device, Filesystem fs, Admission admission) {
    this.admission = admission;
    this.device = device;
    this.fs = fs;
    this.directories = new Directories(fs);
  }

  void init(Pointer request) {
    skipsOpendir =
        (request.getInt(Abi.IN_BODY + 12) & NO_OPENDIR_SUPPORT) != 0 && !admission.checksOpens();
  }

  void lookUp(Call call, Pointer request) {
    device.answer(
        call,
        "lookup",
        () -> {
          Name name = Abi.nameAt(request, Abi.IN_BODY);
          call.name = name;
          Entry entry = fs.tree.lookUpIfPresent(call.caller, call.node, name).orElse(null);
          ByteBuffer out = Device.message(Abi.ENTRY_OUT);
          if (entry == null) {
            return Abi.putAbsence(out, fs.tree.handOutAbsence(call.node, name));
          }
          Abi.putEntryHead(out, entry);
          Abi.putAttr(out, entry.attr(), fs);
          return out;
        });
  }

  void getAttributes(Call call, Pointer request) {
    boolean byHandle = (request.getInt(Abi.IN_BODY) & GETATTR_BY_HANDLE) != 0;
    long handle = byHandle ? request.getLong(Abi.IN_BODY + 8) : 0;
    device.answer(
        call,
        "getattr",
        () -> {
          fs.watchers.beforeAttributes(call.caller, call.node);
          fs.tree.beforeAttributes(call.caller, call.node);
          Entry entry =
              handle != 0
                  ? fs.attributes.getByHandle(call.node, handle)
                  : fs.attributes.get(call.caller, call.node, false);
          ByteBuffer out = Device.message(Abi.ENTRY_OUT);
          Abi.putAttrHead(out, admission.attrMillis(entry));
          Abi.putAttr(out, entry.attr(), fs);
          return out;
        });
  }

  void forget(Call call, Pointer request) {
    fs.tree.forget(call.node, request.getLong(Abi.IN_BODY));
  }

  void forgetMany(Call call, Pointer request) {
    for (long i = 0; i < request.getInt(Abi.IN_BODY); i++) {
      long at = Abi.IN_BODY + 8 + 16 * i;
      fs.tree.forget(request.getLong(at), request.getLong(at + 8));
    }
  }

  void open(Call call, Pointer request) {
    int flags = request.getInt(Abi.IN_BODY);
    device.answer(
        call,
        "open",
        () -> {
          if ((flags & Posix.O_TRUNC) != 0) {
            fs.attributes.dropPrivileges(call.caller, call.node);
          }
          long handle = fs.opener.open(call.caller, call.node, flags);
          return Abi.putOpened(Device.message(16), handle, fs.files.bypassesPages(handle));
        });
  }

  // Any close ends its process's fcntl locks on the file, also one that fails.
  void flush(Call call, Pointer request) {
    long handle = handleOf(request);
    long lockOwner = request.getLong(Abi.IN_BODY + 16);
    int status = Guard.run("flush", () -> fs.files.flush(handle, call.caller.thread()));
    Guard.run("unlock", () -> fs.locks.flush(handle, lockOwner));
    device.reply(call, status);
  }

  void release(Call call, Pointer request) {
    long handle = handleOf(request);
    int status =
        Guard.run(
            "release",
            () -> {
              try {
                fs.locks.release(handle);
              } finally {
                fs.files.release(handle);
              }
            });
    device.reply(call, status);
  }

  void seek(Call call, Pointer request) {
    long offset = request.getLong(Abi.IN_BODY + 8);
    boolean toData = request.getInt(Abi.IN_BODY + 16) == SEEK_DATA;
    device.answer(
        call,
        "lseek",
        () -> Device.message(8).putLong(fs.files.seek(handleOf(request), offset, toData)));
  }

  void copy(Call call, Pointer request) {
    long from = request.getLong(Abi.IN_BODY + 8);
    long targetNode = request.getLong(Abi.IN_BODY + 16);
    long target = request.getLong(Abi.IN_BODY + 24);
    long to = request.getLong(Abi.IN_BODY + 32);
    long length = request.getLong(Abi.IN_BODY + 40);
    device.answer(
        call,
        "copy_file_range",
        () -> {
          if (call.caller.uid() != 0) {
            fs.attributes.clearSetuid(call.caller, targetNode);
          }
          int count = fs.copies.copy(handleOf(request), from, target, to, length);
          return Device.message(8).putInt(count).putInt(0);
        });
  }

  void openDirectory(Call call, Pointer request) {
    if (skipsOpendir) {
      device.reply(call, -ENOSYS);
    } else {
      device.send(call.unique, 0, Device.message(16).putLong(0).putLong(0));
    }
  }

  void readDirectory(Call call, Pointer request) {
    long offset = request.getLong(Abi.IN_BODY + 8);
    int size = request.getInt(Abi.IN_BODY + 16);
    device.answer(call, "readdir", () -> directories.read(call, offset, size));
  }

  void syncDirectory(Call call, Pointer request) {
    device.reply(call, Guard.run("fsyncdir", () -> fs.names.syncDirectory(call.node)));
  }

  void releaseDirectory(Call call, Pointer request) {
    device.reply(call, 0);
  }

  void noSuchXattr(Call call, Pointer request) {
    device.reply(call, -Errno.ENODATA);
  }

  private static long handleOf(Pointer request) {
    return request.getLong(Abi.IN_BODY);
  }
}
