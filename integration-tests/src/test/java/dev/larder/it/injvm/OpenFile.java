package dev.larder.it.injvm;

import static dev.larder.protocol.sys.Posix.O_APPEND;
import static java.nio.charset.StandardCharsets.UTF_8;

import dev.larder.protocol.Attr;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.proxy.files.Filesystem;
import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.util.Arrays;

/** A program's only descriptor for a file that the {@link Driver} has opened. */
public final class OpenFile implements AutoCloseable {
  /** The most that the kernel reads or writes in one request. */
  private static final int REQUEST_BYTES = 128 << 10;

  private static final ThreadLocal<ByteBuffer> BUFFER =
      ThreadLocal.withInitial(() -> ByteBuffer.allocateDirect(REQUEST_BYTES));

  private final Filesystem fs;
  private final long node;
  private final long handle;
  private final int flags;
  private long position;

  OpenFile(Filesystem fs, long node, long handle, int flags) {
    this.fs = fs;
    this.node = node;
    this.handle = handle;
    this.flags = flags;
  }

  /** The whole file. Reads leave the position of writes alone. */
  String read() {
    return new String(readBytes(), UTF_8);
  }

  public byte[] readBytes() {
    ByteArrayOutputStream all = new ByteArrayOutputStream();
    for (byte[] part = readAt(0); part.length > 0; part = readAt(all.size())) {
      all.writeBytes(part);
    }
    return all.toByteArray();
  }

  /** Makes one request. */
  byte[] readAt(long offset) {
    ByteBuffer buffer = BUFFER.get().clear();
    byte[] data = new byte[fs.files.read(handle, offset, buffer)];
    buffer.get(0, data);
    return data;
  }

  void write(String text) {
    write(text.getBytes(UTF_8));
  }

  public void write(byte[] data) {
    if ((flags & O_APPEND) != 0) {
      position = stat().size();
    }
    for (int from = 0; from < data.length; from += REQUEST_BYTES) {
      byte[] part = Arrays.copyOfRange(data, from, Math.min(data.length, from + REQUEST_BYTES));
      fs.files.write(handle, position, part, flags);
      position += part.length;
    }
  }

  /** One {@code copy_file_range} to the same offset. Returns how many bytes it has copied. */
  int copyFrom(OpenFile source, long offset, long length) {
    return fs.copies.copy(source.handle, offset, handle, offset, length);
  }

  Attr stat() {
    return fs.attributes.get(Driver.CALLER, node, true).attr();
  }

  public void sync() {
    fs.files.sync(handle);
  }

  /** Waits for an exclusive {@code flock}. */
  void lock() {
    flock(LockType.WRITE, true);
  }

  /** Throws EAGAIN if the lock is held. */
  public void lockWithoutWaiting() {
    flock(LockType.WRITE, false);
  }

  /** Throws EAGAIN if an exclusive lock is held. */
  void lockShared() {
    flock(LockType.READ, false);
  }

  public void unlock() {
    flock(LockType.UNLOCK, false);
  }

  private void flock(LockType type, boolean wait) {
    fs.locks.set(Driver.CALLER, handle, handle, true, RangeLock.wholeFile(type), wait);
  }

  /** Throws what {@code close(2)} would return. The file is closed either way. */
  @Override
  public void close() {
    try {
      fs.files.flush(handle);
    } finally {
      fs.locks.release(handle);
      fs.files.release(handle);
    }
  }
}
