package dev.larder.proxy.cache;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayDeque;
import java.util.Arrays;
import java.util.Deque;
import java.util.Optional;
import java.util.Random;
import java.util.Set;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class FileCacheTest {
  private static final long LIMIT = 4 << 20;

  @TempDir Path root;

  private static Attr attr(long id, long size) {
    return new Attr(id, Mode.FILE, 1, 0, 0, 0, size, 0, 0, 0, 0, new Version(id, id), false);
  }

  private static FileCache open(CacheDir directory) {
    FileCache cache = new FileCache(directory, LIMIT, false);
    cache.load(Set.of());
    return cache;
  }

  private static Copy fetch(FileCache cache, long id, long size) {
    Copy copy = cache.create(id);
    copy.advance(attr(id, size), Optional.empty(), new Ranges());
    for (long block = 0; block < Blocks.count(size); block++) {
      byte[] data = new byte[Blocks.length(block, size)];
      Arrays.fill(data, (byte) 1);
      copy.fill(block, data, Urgency.READ);
    }
    cache.promote(copy, id);
    return copy;
  }

  private long onDisk() throws IOException {
    try (Stream<Path> all = Files.walk(root)) {
      return all.mapToLong(CacheDir::bytesOf).sum();
    }
  }

  @Test
  void theDirectoryNeverPassesItsLimit() throws IOException {
    Random random = new Random(2);
    try (CacheDir directory = new CacheDir(root, 1);
        FileCache cache = open(directory)) {
      Deque<Copy> open = new ArrayDeque<>();
      long most = 0;
      for (long id = 1; id < 200; id++) {
        open.add(fetch(cache, id, random.nextInt(random.nextBoolean() ? 9000 : 3 << 20)));
        most = Math.max(most, onDisk());
        if (open.size() > 2) {
          cache.release(open.removeFirst(), false);
        }
      }
      assertThat(most).isBetween(LIMIT / 2, LIMIT);
    }
  }

  @Test
  void guessesEvictAnEighthOfAFullCacheAndThenEachOther() {
    try (CacheDir directory = new CacheDir(root, 1);
        FileCache cache = open(directory)) {
      for (long id = 1; id <= 100; id++) {
        cache.release(fetch(cache, id, 64 << 10), false);
      }
      int full = cache.files();
      for (long id = 101; id <= 200; id++) {
        Copy copy = cache.create(id);
        copy.advance(attr(id, 64 << 10), Optional.empty(), new Ranges());
        byte[] data = new byte[64 << 10];
        Arrays.fill(data, (byte) 1);
        assertThat(copy.fill(0, data, Urgency.GUESS)).isTrue();
        cache.offer(copy, id, Urgency.GUESS);
        cache.release(copy, false);
      }
      assertThat(cache.isGuess(200)).isTrue();
      assertThat(LongStream.rangeClosed(1, 100).filter(id -> cache.peek(id) != null).count())
          .isBetween(full - 10L, full - 1L);
    }
  }

  @Test
  void theOrderOfClosesSurvivesARestart() {
    try (CacheDir directory = new CacheDir(root, 1)) {
      try (FileCache cache = open(directory)) {
        for (long id = 1; id <= 3; id++) {
          cache.release(fetch(cache, id, 1 << 20), false);
        }
        cache.release(cache.acquire(1), false);
      }
      try (FileCache cache = open(directory)) {
        cache.release(fetch(cache, 4, 1 << 20), false);
        assertThat(Stream.of(1, 2, 3, 4).filter(id -> cache.peek(id) != null))
            .containsExactly(1, 3, 4);
      }
    }
  }

  @Test
  void aDamagedBlockBecomesMissing() {
    try (CacheDir directory = new CacheDir(root, 1);
        FileCache cache = open(directory)) {
      Copy copy = fetch(cache, 1, 2 * Blocks.SIZE);
      try (Fd file = Fd.open(directory.data(copy.id()), Posix.O_WRONLY)) {
        file.write(Blocks.SIZE + 5, new byte[] {2});
      }
      assertThat(copy.read(0)).hasSize(Blocks.SIZE);
      assertThat(copy.read(1)).isNull();
      assertThat(copy.absent()).isEqualTo(Ranges.of(1, 2));
    }
  }

  @Test
  void onlyASoundBlockThatFitsIsReadIntoABuffer() {
    try (CacheDir directory = new CacheDir(root, 1);
        FileCache cache = open(directory)) {
      Copy copy = fetch(cache, 1, 2 * Blocks.SIZE + 10);
      try (Fd file = Fd.open(directory.data(copy.id()), Posix.O_WRONLY)) {
        file.write(Blocks.SIZE + 5, new byte[] {2});
      }
      ByteBuffer buffer = ByteBuffer.allocateDirect(Blocks.SIZE + 10);
      assertThat(copy.readInto(1, buffer)).as("damaged").isFalse();
      assertThat(copy.absent()).isEqualTo(Ranges.of(1, 2));
      assertThat(copy.readInto(0, buffer)).isTrue();
      assertThat(copy.readInto(0, buffer)).as("too long").isFalse();
      assertThat(copy.readInto(2, buffer)).isTrue();
      byte[] ones = new byte[buffer.capacity()];
      Arrays.fill(ones, (byte) 1);
      assertThat(buffer.flip()).isEqualTo(ByteBuffer.wrap(ones));
    }
  }

  @Test
  void aCopyThatWasChangingAtACrashIsForgotten() {
    try (CacheDir directory = new CacheDir(root, 1)) {
      try (FileCache cache = open(directory)) {
        cache.release(fetch(cache, 1, 2 * Blocks.SIZE), false);
        cache.release(fetch(cache, 2, 2 * Blocks.SIZE), false);
        Copy changing = cache.acquire(1);
        changing.beginWork();
        changing.zero(0, Blocks.SIZE);
        changing.endWork(1, new Version(7, 7));
      }
      try (FileCache cache = open(directory)) {
        assertThat(Stream.of(1, 2).filter(id -> cache.peek(id) != null)).containsExactly(2);
      }
    }
  }
}
