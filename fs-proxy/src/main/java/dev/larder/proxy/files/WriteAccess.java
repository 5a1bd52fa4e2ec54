package dev.larder.proxy.files;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.wire.Reply;
import java.util.function.Supplier;

/** Whether this mount may change anything: its own flag and the server's key both have a say. */
final class WriteAccess {
  private final boolean readOnly;
  private final Supplier<Reply.Welcome> server;

  WriteAccess(boolean readOnly, Supplier<Reply.Welcome> server) {
    this.readOnly = readOnly;
    this.server = server;
  }

  boolean isDenied() {
    return readOnly || server.get().readOnly();
  }

  void require() {
    if (isDenied()) {
      throw new FsException(Errno.EROFS, "this mount is read-only");
    }
  }
}
