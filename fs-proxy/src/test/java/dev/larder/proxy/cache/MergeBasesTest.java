package dev.larder.proxy.cache;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Expected;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Optional;
import java.util.Set;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class MergeBasesTest {
  private static final long LIMIT = 4 << 20;
  private static final Version VERSION = new Version(5, 5);
  private static final byte[] CONTENT = "line\n".repeat(30_000).getBytes(UTF_8);

  @TempDir Path root;

  @Test
  void conflictsHoldTheirShareOfTheCacheAndNoMore() {
    try (CacheDir directory = new CacheDir(root, 1);
        FileCache cache = load(directory)) {
      MergeBases bases = new MergeBases(cache);
      for (long file = 1; file <= 2; file++) {
        cache(cache, file);
        bases.keepRemoved(file);
        bases.give(file, new Expected(file, VERSION));
        bases.dropFile(file);
      }
      assertThat(bases.ofConflict(2)).contains(CONTENT);
    }
    try (CacheDir directory = new CacheDir(root, 2);
        FileCache cache = load(directory)) {
      MergeBases bases = new MergeBases(cache);
      bases.hold(1);
      bases.hold(2);
      LongStream.range(10, 50).forEach(file -> cache(cache, file));
      assertThat(bases.ofConflict(1)).contains(CONTENT);
      assertThat(bases.has(2)).isFalse();
      bases.dropConflict(1);
      assertThat(bases.has(1)).isFalse();
    }
  }

  @Test
  void anotherVersionIsNeverTakenForTheBase() {
    try (CacheDir directory = new CacheDir(root, 1);
        FileCache cache = load(directory)) {
      MergeBases bases = new MergeBases(cache);
      cache(cache, 1);
      bases.give(7, new Expected(1, new Version(6, 6)));
      assertThat(bases.has(7)).isFalse();
      bases.give(7, new Expected(1, VERSION));
      assertThat(bases.ofConflict(7)).contains(CONTENT);
    }
  }

  private static FileCache load(CacheDir directory) {
    FileCache cache = new FileCache(directory, LIMIT, false);
    cache.load(Set.of());
    return cache;
  }

  private static void cache(FileCache cache, long file) {
    Copy copy = cache.create(file);
    copy.advance(
        new Attr(file, Mode.FILE, 1, 0, 0, 0, CONTENT.length, 0, 0, 0, 0, VERSION, false),
        Optional.empty(),
        new Ranges());
    copy.fill(0, Arrays.copyOf(CONTENT, Blocks.SIZE), Urgency.READ);
    copy.fill(1, Arrays.copyOfRange(CONTENT, Blocks.SIZE, CONTENT.length), Urgency.READ);
    cache.promote(copy, file);
    cache.release(copy, false);
  }
}
