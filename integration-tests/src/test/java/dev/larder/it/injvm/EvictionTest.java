package dev.larder.it.injvm;

import static dev.larder.protocol.sys.Posix.O_RDONLY;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Blocks;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** What goes and what stays when more is read than the cache holds. */
class EvictionTest extends TwoMounts {
  private static final int CACHE_BYTES = 4 * MIB;
  private static final int FILE_BYTES = MIB / 2;
  private static final int FILES = 12;

  private JvmMount small;

  @BeforeEach
  void exportFiles() {
    for (int file = 0; file < FILES; file++) {
      // Through a mount, since a file just edited in the export has no version to cache under.
      // A directory each, or reading one file would prefetch its neighbours.
      a.mkdir("d" + file);
      a.write(pathOf(file), contentOf(file));
    }
    small = mountWithCache(CACHE_BYTES);
  }

  private static String pathOf(int file) {
    return "d" + file + "/f";
  }

  private static byte[] contentOf(int file) {
    return randomBytes(file, FILE_BYTES);
  }

  /** Reads the file, and returns whether its content came from the server. */
  private boolean readFetches(int file) {
    long before = small.bytesReceived();
    assertThat(small.readBytes(pathOf(file))).isEqualTo(contentOf(file));
    assertThat(small.cacheBytesOnDisk()).isLessThanOrEqualTo(CACHE_BYTES);
    return small.bytesReceived() - before >= Blocks.SIZE;
  }

  private void readAllFrom(int first) {
    for (int file = first; file < FILES; file++) {
      assertThat(readFetches(file)).as("file %d is fetched", file).isTrue();
    }
  }

  @Test
  void theFileClosedLongestAgoGoesFirst() {
    assertThat(readFetches(0)).isTrue();
    for (int file = 1; file < FILES; file++) {
      assertThat(readFetches(file)).isTrue();
      assertThat(readFetches(0)).as("the file in constant use is fetched").isFalse();
    }

    assertThat(readFetches(FILES - 1)).isFalse();
    assertThat(readFetches(1)).isTrue();
  }

  @Test
  void openPinnedAndUnsentFilesStay() {
    small.pin(pathOf(0));
    try (OpenFile reader = small.open(pathOf(1), O_RDONLY);
        OpenFile writer = small.createExclusive("unsent")) {
      assertThat(reader.readBytes()).isEqualTo(contentOf(1));
      writer.write(contentOf(FILES));

      readAllFrom(2);

      assertThat(readFetches(0)).as("the pinned file is fetched").isFalse();
      assertThat(readFetches(1)).as("the open file is fetched").isFalse();
      assertThat(readFetches(2)).as("the oldest closed file is fetched").isTrue();
    }
    assertThat(b.readBytes("unsent")).isEqualTo(contentOf(FILES));
  }

  @Test
  void aFileLargerThanTheCacheIsWrittenAndReadWithinTheBound() {
    byte[] content = randomBytes(FILES, CACHE_BYTES + MIB);
    try (OpenFile writer = small.createExclusive("large")) {
      writer.write(content);
      assertThat(small.cacheBytesOnDisk()).isLessThanOrEqualTo(CACHE_BYTES);
    }

    try (OpenFile reader = small.open("large", O_RDONLY)) {
      assertThat(reader.readBytes()).isEqualTo(content);
      assertThat(small.cacheBytesOnDisk()).isLessThanOrEqualTo(CACHE_BYTES);
    }
  }
}
