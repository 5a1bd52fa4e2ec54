package dev.larder.proxy.fuse;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import org.junit.jupiter.api.Test;

class GuardTest {
  @Test
  void nothingThatACallbackThrowsLooksLikeSuccess() {
    Call.internal(Abi.OPEN).bind();
    assertThat(
            Guard.run(
                "test",
                () -> {
                  throw new OutOfMemoryError();
                }))
        .isEqualTo(-Errno.EIO);
    assertThat(
            Guard.run(
                "test",
                () -> {
                  throw new IllegalStateException();
                }))
        .isEqualTo(-Errno.EIO);
    assertThat(
            Guard.run(
                "test",
                () -> {
                  throw new FsException(Errno.ENOSPC, "full");
                }))
        .isEqualTo(-Errno.ENOSPC);
  }
}
