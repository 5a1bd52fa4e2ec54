package dev.larder.proxy.fuse;

import dev.larder.protocol.Name;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.files.Kernel;
import java.nio.ByteBuffer;
import org.jspecify.annotations.Nullable;

/** The FUSE device: replies and notifications go straight to it. */
public final class Device implements Kernel {
  private static final int EXPIRE_ONLY = 1;

  private volatile int fd = -1;

  private volatile @Nullable Notifier notifier;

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
  public void dropEntry(long directory, Name name, boolean gently) {
    byte[] bytes = name.bytes();
    ByteBuffer message = message(17 + bytes.length).putLong(directory).putInt(bytes.length);
    notifyAndWait(
        Abi.NOTIFY_INVAL_ENTRY, message.putInt(gently ? EXPIRE_ONLY : 0).put(bytes).put((byte) 0));
  }
}
