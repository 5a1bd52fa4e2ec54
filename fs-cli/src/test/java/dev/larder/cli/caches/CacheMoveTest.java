package dev.larder.cli.caches;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.junit.jupiter.api.Assumptions.assumeFalse;

import dev.larder.protocol.LockType;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class CacheMoveTest {
  private Path usual = Path.of("");
  private Path lasting = Path.of("");

  @BeforeEach
  void makeACache(@TempDir Path home) throws IOException {
    usual = home.resolve("cache/m");
    lasting = home.resolve("state/caches/m");
    Files.createDirectories(usual.resolve("work"));
  }

  @Test
  void aCacheInUseStays() {
    try (Fd lock = Fd.open(usual.resolve("lock"), Posix.O_RDWR | Posix.O_CREAT)) {
      assertThat(lock.tryFlock(LockType.WRITE)).isTrue();
      assertThatThrownBy(new CacheMove(usual, lasting)::run).hasMessageContaining("in use");
    }
    assertThat(lasting).doesNotExist();
  }

  @Test
  void acrossFilesystemsOnlyACacheWithoutUnsentWorkIsLeft() throws IOException {
    Path memory = Path.of("/dev/shm");
    assumeFalse(
        !Files.isWritable(memory) || Files.getFileStore(memory).equals(Files.getFileStore(usual)));
    Path elsewhere = Files.createTempDirectory(memory, "larder-test");
    try {
      CacheMove cache = new CacheMove(usual, elsewhere.resolve("m"));
      assertThat(cache.run().orElseThrow()).contains("you can delete it");
      Files.writeString(usual.resolve("work").resolve(Disk.nameOf(1)), "unsent");
      assertThatThrownBy(cache::run).hasMessageContaining("holds unsent work");

    } finally {
      Files.delete(elsewhere);
    }
  }
}
