package dev.larder.proxy.journal;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Sealed;
import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.cache.FileCache;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class ConflictListTest {
  /** What a released mount wrote after a deletion of "f" gave way. */
  private record Released(int format, List<Entry> conflicts) {}

  private record Entry(
      long id,
      RemotePath path,
      RemotePath copy,
      long directory,
      long size,
      String host,
      long time,
      String reason) {}

  private static final RemotePath PATH = RemotePath.of("f".getBytes(UTF_8));

  @Test
  void aReleasedListOpensWholeAndCanBeAddedTo(@TempDir Path root) {
    try (CacheDir directory = new CacheDir(root, 1);
        FileCache cache = new FileCache(directory, 1 << 20, false)) {
      Disk.createDirectories(root.resolve("journal"));
      Entry entry = new Entry(7, PATH, RemotePath.ROOT, 0, 0, "laptop", 9, "not deleted: why");
      Disk.replace(
          root.resolve("journal/conflicts"), Sealed.seal(new Released(1, List.of(entry))), false);
      ConflictList first = new ConflictList(cache);
      first.load();
      first.note(PATH, 10, "more");
      first.save();

      ConflictList second = new ConflictList(cache);
      second.load();
      assertThat(second.list()).extracting(Conflict::isDeletion).containsExactly(true, false);
      assertThat(second.list().get(0))
          .isEqualTo(
              new Conflict(
                  7,
                  PATH,
                  RemotePath.ROOT,
                  0,
                  0,
                  "laptop",
                  9,
                  "not deleted: why",
                  Optional.empty()));
    }
  }
}
