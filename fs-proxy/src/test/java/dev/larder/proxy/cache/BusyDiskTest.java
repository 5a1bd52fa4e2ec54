package dev.larder.proxy.cache;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** What is called under the mount's global lock must not wait for one that covers the disk. */
class BusyDiskTest {
  private static final Version RENAMED = new Version(6, 5);

  @TempDir Path root;

  @Test
  void aCopyIsDescribedAndRestampedWhileItsLocksAreHeld() {
    try (CacheDir directory = new CacheDir(root, 1)) {
      try (FileCache cache = open(directory)) {
        Copy copy = cache.create(1);
        Attr attr = new Attr(1, Mode.FILE, 1, 0, 0, 0, 3, 0, 0, 0, 0, new Version(5, 5), false);
        copy.advance(attr, Optional.empty(), new Ranges());
        copy.fill(0, new byte[] {1, 2, 3}, Urgency.READ);
        cache.promote(copy, 1);
        cache.release(copy, false);
        synchronized (copy) {
          synchronized (cache) {
            assertThat(CompletableFuture.supplyAsync(() -> restampAndDescribe(cache, copy)))
                .succeedsWithin(Duration.ofSeconds(20))
                .isEqualTo(List.of(3L, (long) Blocks.PAGE, true));
          }
        }
      }
      try (FileCache cache = open(directory)) {
        assertThat(cache.peek(1)).extracting(Copy::version).isEqualTo(RENAMED);
      }
    }
  }

  private static List<Object> restampAndDescribe(FileCache cache, Copy copy) {
    cache.restamp(1, RENAMED);
    return List.of(copy.size(), copy.storedBytes(), copy.isComplete());
  }

  private static FileCache open(CacheDir directory) {
    FileCache cache = new FileCache(directory, 1 << 20, false);
    cache.load(Set.of());
    return cache;
  }
}
