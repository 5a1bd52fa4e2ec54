package dev.larder.protocol.sys;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.Blocks;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.util.Arrays;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class FdTest {
  @Test
  void aShortReadLeavesZerosBehindTheEnd(@TempDir Path directory) {
    try (Fd file = Fd.open(directory.resolve("f"), Posix.O_RDWR | Posix.O_CREAT)) {
      byte[] noise = new byte[Blocks.SIZE];
      Arrays.fill(noise, (byte) 7);
      file.write(0, noise);
      file.truncate(3);
      assertThat(file.read(0, noise, 0, noise.length)).isEqualTo(3);
      assertThat(noise).startsWith(7, 7, 7);
      assertThat(Blocks.isZero(noise, 3, noise.length)).isTrue();
    }
  }

  @Test
  void aShortReadIntoADirectBufferTouchesOnlyWhatRemainsOfIt(@TempDir Path directory) {
    try (Fd file = Fd.open(directory.resolve("f"), Posix.O_RDWR | Posix.O_CREAT)) {
      file.write(0, new byte[] {1, 2, 3});
      ByteBuffer buffer = ByteBuffer.allocateDirect(6).put(new byte[] {9, 9, 9, 9, 9, 9});
      assertThat(file.read(1, buffer.position(1).limit(5))).isEqualTo(2);
      assertThat(buffer.position()).isEqualTo(1);
      assertThat(buffer.clear()).isEqualTo(ByteBuffer.wrap(new byte[] {9, 2, 3, 0, 0, 9}));
    }
  }

  @Test
  void aNewerFormatIsRefused(@TempDir Path directory) {
    new FormatFile(directory, "cache", 2).write(5);
    assertThat(new FormatFile(directory, "cache", 2).read()).hasValue(5);
    assertThatThrownBy(new FormatFile(directory, "cache", 1)::read)
        .hasMessageContaining("newer Larder");
  }
}
