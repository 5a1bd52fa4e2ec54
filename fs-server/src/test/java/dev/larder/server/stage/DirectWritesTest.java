package dev.larder.server.stage;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Request;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Random;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class DirectWritesTest {
  private static final int CHUNK = Limits.CHUNK_BYTES;

  @Test
  void aChunkIsWrittenWholeOrLeftToTheCaller(@TempDir Path directory) throws IOException {
    Path path = directory.resolve("stage");
    byte[] all = new byte[10 * CHUNK];
    new Random(1).nextBytes(all);
    try (Fd file = Fd.open(path, Posix.O_WRONLY | Posix.O_CREAT)) {
      // More than there are buffers, and shorter ones after longer ones.
      for (int at = 0, length = CHUNK;
          at + length <= all.length;
          at += length, length = CHUNK * 3 / 2 - length) {
        byte[] data = Arrays.copyOfRange(all, at, at + length);
        assertThat(DirectWrites.tryWrite(file, new Request.Extent(at, data)))
            .isEqualTo(hasDirectWrites(file));
        assertThat(Files.size(path)).isEqualTo(hasDirectWrites(file) ? at + length : at);
        if (!hasDirectWrites(file)) {
          file.write(at, data);
        }
      }
    }
    assertThat(Files.readAllBytes(path)).isEqualTo(all);
  }

  @Test
  void anUnalignedOrSmallExtentIsLeftToTheCaller(@TempDir Path directory) {
    try (Fd file = Fd.open(directory.resolve("stage"), Posix.O_WRONLY | Posix.O_CREAT)) {
      assertThat(DirectWrites.tryWrite(file, new Request.Extent(1, new byte[CHUNK]))).isFalse();
      assertThat(DirectWrites.tryWrite(file, new Request.Extent(0, new byte[CHUNK - 1]))).isFalse();
      assertThat(DirectWrites.tryWrite(file, new Request.Extent(0, new byte[4096]))).isFalse();
      assertThat(file.stat().size()).isZero();
    }
  }

  @Test
  void aFileThatTakesNoDirectWritesIsLeftToTheCaller() {
    try (Fd device = Fd.open(Path.of("/dev/null"), Posix.O_WRONLY)) {
      assertThat(DirectWrites.tryWrite(device, new Request.Extent(0, new byte[CHUNK]))).isFalse();
    }
  }

  private static boolean hasDirectWrites(Fd file) {
    try {
      file.reopen(Posix.O_WRONLY | Posix.O_DIRECT).close();
      return true;
    } catch (FsException e) {
      return false;
    }
  }
}
