package dev.larder.cli.command;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.junit.jupiter.api.Assumptions.assumeFalse;

import dev.larder.protocol.LockType;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class DefaultCacheTest {
  private Path usual = Path.of("");
  private Path lasting = Path.of("");

  @BeforeEach
  void makeACache(@TempDir Path home) throws IOException {
    usual = home.resolve("cache/m");
    lasting = home.resolve("state/caches/m");
    Files.createDirectories(usual.resolve("work"));
  }

  @Test
  void writeBackMovesTheCacheAndLaterMountsFollow() throws IOException {
    Files.writeString(usual.resolve("work/1"), "unsent");
    DefaultCache cache = new DefaultCache(usual, lasting);
    assertThat(cache.choose(false)).isEqualTo(usual);
    assertThat(cache.choose(true)).isEqualTo(lasting);
    assertThat(cache.move()).isEmpty();
    assertThat(lasting.resolve("work/1")).hasContent("unsent");
    assertThat(usual).doesNotExist();
    assertThat(cache.choose(false)).isEqualTo(lasting);
    assertThat(cache.move()).isEmpty();
  }

  @Test
  void aCacheInUseStays() {
    try (Fd lock = Fd.open(usual.resolve("lock"), Posix.O_RDWR | Posix.O_CREAT)) {
      assertThat(lock.tryFlock(LockType.WRITE)).isTrue();
      assertThatThrownBy(new DefaultCache(usual, lasting)::move).hasMessageContaining("in use");
    }
    assertThat(lasting).doesNotExist();
  }

  @Test
  void unsentWorkInASecondCacheIsNamed() throws IOException {
    Files.createDirectories(lasting);
    DefaultCache cache = new DefaultCache(usual, lasting);
    assertThat(cache.move()).isEmpty();
    Files.writeString(usual.resolve("work/1"), "unsent");
    assertThat(cache.move().orElseThrow()).contains("unsent work", "--cache-dir " + usual);
  }

  @Test
  void acrossFilesystemsOnlyACacheWithoutUnsentWorkIsLeft() throws IOException {
    Path memory = Path.of("/dev/shm");
    assumeFalse(
        !Files.isWritable(memory) || Files.getFileStore(memory).equals(Files.getFileStore(usual)));
    Path elsewhere = Files.createTempDirectory(memory, "larder-test");
    try {
      DefaultCache cache = new DefaultCache(usual, elsewhere.resolve("m"));
      assertThat(cache.move().orElseThrow()).contains("you can delete it");
      Files.writeString(usual.resolve("work/1"), "unsent");
      assertThatThrownBy(cache::move).hasMessageContaining("holds unsent work");
      assertThat(cache.choose(false)).isEqualTo(usual);
    } finally {
      Files.delete(elsewhere);
    }
  }
}
