package dev.larder.proxy.fuse;

import dev.larder.protocol.Name;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.files.Kernel;
import java.nio.ByteBuffer;
import java.util.function.IntSupplier;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** The FUSE device: replies and notifications go straight to it. */
public final class Device implements Kernel {
  private static final int EXPIRE_ONLY = 1;

  private volatile int fd = -1;

  private volatile @Nullable Notifier notifier;

  private volatile IntSupplier waitingCalls = () -> 0;

  void countWaitingCallsWith(IntSupplier counter) {
    waitingCalls = counter;
  }

  @Override
  public int waitingCalls() {
    return waitingCalls.getAsInt();
  }

  void attach(int descriptor) {
    notifier = new Notifier(descriptor);
    fd = descriptor;
  }

  int fd() {
    return fd;
  }

  /** Room for a message with a body of this size. */
  static ByteBuffer message(int bodyBytes) {
    return Posix.struct(Abi.OUT_HEADER + bodyBytes).position(Abi.OUT_HEADER);
  }

  /** Sends what has been put into a {@link #message}. Returns whether the kernel took it. */
  boolean send(long unique, int status, ByteBuffer message) {
    int length = seal(unique, status, message);
    return fd >= 0 && Posix.C.write(fd, message.array(), length) == length;
  }

  void reply(Call call, int status) {
    call.endChange(status == 0);
    send(call.unique, status, message(0));
  }

  /** Replies with the body, or with the error that making it throws. */
  void answer(Call call, String operation, Supplier<ByteBuffer> body) {
    int status =
        Guard.run(
            operation,
            () -> {
              ByteBuffer message = body.get();
              call.endChange(true);
              send(call.unique, 0, message);
            });
    if (status != 0) {
      reply(call, status);
    }
  }

  private void notifyAndWait(int code, ByteBuffer message) {
    Notifier waiting = notifier;
    if (waiting != null) {
      waiting.send(message.array(), seal(0, code, message));
    }
  }

  private static int seal(long unique, int status, ByteBuffer message) {
    int length = message.position();
    message.putInt(0, length).putInt(4, status).putLong(8, unique);
    return length;
  }

  @Override
  public boolean dropAttrs(long node) {
    return send(0, Abi.NOTIFY_INVAL_INODE, message(24).putLong(node).putLong(-1).putLong(0));
  }

  @Override
  public void dropPages(long node) {
    notifyAndWait(Abi.NOTIFY_INVAL_INODE, message(24).putLong(node).putLong(0).putLong(0));
  }

  @Override
  public void prune(long[] nodes) {
    ByteBuffer message = message(16 + Long.BYTES * nodes.length);
    message.putInt(nodes.length).putInt(0).putLong(0);
    for (long node : nodes) {
      message.putLong(node);
    }
    notifyAndWait(Abi.NOTIFY_PRUNE, message);
  }

  // Storing a last byte is the only way to set a size that the kernel has not asked for.
  @Override
  public void grow(long node, long size, byte last) {
    ByteBuffer message = message(25).putLong(node).putLong(size - 1);
    notifyAndWait(Abi.NOTIFY_STORE, message.putInt(1).putInt(0).put(last));
  }

  @Override
  public void dropEntry(long directory, Name name, boolean gently) {
    byte[] bytes = name.bytes();
    ByteBuffer message = message(17 + bytes.length).putLong(directory).putInt(bytes.length);
    notifyAndWait(
        Abi.NOTIFY_INVAL_ENTRY, message.putInt(gently ? EXPIRE_ONLY : 0).put(bytes).put((byte) 0));
  }

  @Override
  public void deleteEntry(long directory, Name name, long node) {
    byte[] bytes = name.bytes();
    ByteBuffer message = message(25 + bytes.length).putLong(directory).putLong(node);
    notifyAndWait(
        Abi.NOTIFY_DELETE, message.putInt(bytes.length).putInt(0).put(bytes).put((byte) 0));
  }
}
