package dev.larder.proxy.cache;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Disk;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.Parameter;
import org.junit.jupiter.params.ParameterizedClass;
import org.junit.jupiter.params.provider.ValueSource;

@ParameterizedClass(name = "by frequency: {0}")
@ValueSource(booleans = {false, true})
class SavedBaseTest {
  private static final long LIMIT = 4 << 20;
  private static final Version OLD = new Version(5, 5);

  @Parameter boolean byFrequency;
  @TempDir Path root;
  private CacheDir directory;
  private FileCache cache;
  private Copy work;
  private SavedBase base;

  private static byte[] block(int value) {
    byte[] data = new byte[Blocks.SIZE];
    Arrays.fill(data, (byte) value);
    return data;
  }

  private void startWith(int blocks) {
    directory = new CacheDir(root, 1);
    cache = new FileCache(directory, LIMIT, byFrequency);
    cache.load(Set.of());
    work = cache.create(1);
    long size = (long) blocks * Blocks.SIZE;
    Attr attr = new Attr(1, Mode.FILE, 1, 0, 0, 0, size, 0, 0, 0, 0, OLD, false);
    work.advance(attr, Optional.empty(), new Ranges());
    for (int i = 0; i < blocks; i++) {
      work.fill(i, block(i), Urgency.READ);
    }
    cache.promote(work, 1);
    work.beginWork();
    base = new SavedBase(cache, work);
  }

  @AfterEach
  void close() {
    cache.close();
    directory.close();
  }

  private void overwrite(int blocks) throws IOException {
    for (long start = 0; start < (long) blocks * Blocks.SIZE; start += Blocks.SIZE) {
      base.save(start, start + Blocks.SIZE);
      assertThat(work.write(start, block(99), 0, Blocks.SIZE, Urgency.WRITE)).isTrue();
      try (Stream<Path> all = Files.walk(root)) {
        assertThat(all.mapToLong(CacheDir::bytesOf).sum()).isLessThanOrEqualTo(LIMIT);
      }
    }
  }

  private void empty() {
    base.saveAll();
    base.save(0, work.size());
    work.zero(0, work.size());
    work.resize(0);
  }

  private void requireRestored(int blocks) {
    base.restore();
    Copy old = cache.acquire(1);
    assertThat(old).isNotNull().isNotSameAs(work);
    assertThat(old.version()).isEqualTo(OLD);
    for (int i = 0; i < blocks; i++) {
      assertThat(Arrays.equals(old.read(i), block(i))).as("block %d", i).isTrue();
    }
    assertThat(Arrays.equals(work.read(1), block(99))).isTrue();
  }

  @Test
  void anEditIsUndoneInAnotherCopy() throws IOException {
    startWith(8);
    overwrite(3);
    requireRestored(8);
  }

  @Test
  void anEmptiedFileNeedsNoRoomToBeSavedAndStillMatchesItsOldBlocks() throws IOException {
    startWith(24);
    empty();
    overwrite(2);
    assertThat(work.resembles(20, block(20))).isTrue();
    requireRestored(24);
  }

  @Test
  void theWriterGetsTheRoom() throws IOException {
    startWith(24);
    empty();
    overwrite(24);
    base.restore();
    assertThat(cache.peek(1)).isSameAs(work);
  }

  @Test
  void anEditWithNoRoomToSaveGoesOn() throws IOException {
    startWith(24);
    overwrite(24);
    assertThat(Disk.list(root.resolve("data"))).isEmpty();
  }

  @Test
  void aPublishFreesTheRoom() throws IOException {
    startWith(8);
    long before = cache.usedBytes();
    overwrite(8);
    assertThat(cache.usedBytes()).isGreaterThan(before + 7 * Blocks.SIZE);
    base.close();
    assertThat(cache.usedBytes()).isLessThan(before + 2 * Blocks.SIZE);
    assertThat(Disk.list(root.resolve("data"))).isEmpty();
  }

  @Test
  void aNewerCopyIsNotDisplaced() throws IOException {
    startWith(8);
    overwrite(3);
    Copy newer = cache.create(1);
    cache.promote(newer, 1);
    base.restore();
    assertThat(cache.peek(1)).isSameAs(newer);
  }
}
