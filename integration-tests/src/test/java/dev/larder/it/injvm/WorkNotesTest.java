package dev.larder.it.injvm;

import static dev.larder.protocol.sys.Posix.O_CREAT;
import static dev.larder.protocol.sys.Posix.O_RDWR;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.files.WorkFiles;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** What the notes beside unsent work tell {@code larder recover}. */
class WorkNotesTest extends TwoMounts {
  @Test
  void workIsNeverNamedByANoteThatAPowerLossLeftFromOtherWork(@TempDir Path afterLoss)
      throws IOException {
    a.open("first", O_RDWR | O_CREAT).write("1");
    a.open("second", O_RDWR | O_CREAT).write("2");
    try (CacheDir cache = new CacheDir(afterLoss, CacheDir.NO_SESSION);
        Stream<Path> work = Files.list(a.cacheDir().resolve("work"))) {
      for (Path file : work.toList()) {
        Files.copy(file, cache.file("work").resolve(file.getFileName()));
      }
      List<Long> ids = cache.workIds().stream().sorted().toList();
      Files.write(cache.note(ids.get(1)), Files.readAllBytes(cache.note(ids.get(0))));

      assertThat(new WorkFiles(cache).describe(ids))
          .map(item -> item.path().toString().replaceAll("-.*", ""))
          .containsExactlyInAnyOrder("first", "unnamed");
    }
  }
}
