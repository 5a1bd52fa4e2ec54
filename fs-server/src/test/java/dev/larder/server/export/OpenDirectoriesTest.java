package dev.larder.server.export;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.RemotePath;
import dev.larder.server.support.Closer;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.concurrent.atomic.AtomicLong;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class OpenDirectoriesTest {
  private static final RemotePath PATH = RemotePath.of("a/b".getBytes(UTF_8));

  private final AtomicLong now = new AtomicLong();
  private final Closer opened = new Closer();
  private final OpenDirectories recent = opened.add(new OpenDirectories(now::get));
  private long id;

  @TempDir Path directory;

  @BeforeEach
  void keepOne() throws IOException {
    Files.createDirectories(directory.resolve("a/b"));
    Export export = opened.add(new Export(directory));
    try (Item root = export.root();
        Item found = requireNonNull(export.at(PATH))) {
      id = found.id();
      recent.put(found, root.fd());
    }
  }

  @AfterEach
  void close() {
    opened.close();
  }

  @Test
  void aDirectoryIsKeptForASecond() {
    now.set(999);
    assertThat(opened.add(requireNonNull(recent.get(PATH))).id()).isEqualTo(id);
    now.set(1000);
    assertThat(recent.get(PATH)).isNull();
  }

  @Test
  void oneBelowADirectoryThatHasMovedIsNotUsed() throws IOException {
    Files.move(directory.resolve("a"), directory.resolve("moved"));
    assertThat(recent.get(PATH)).isNull();
  }

  @Test
  void oneThatWasReplacedIsNotUsed() throws IOException {
    Files.delete(directory.resolve("a/b"));
    Files.createDirectory(directory.resolve("a/b"));
    assertThat(recent.get(PATH)).isNull();
  }
}
