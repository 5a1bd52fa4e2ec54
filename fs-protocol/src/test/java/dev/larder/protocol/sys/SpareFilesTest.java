package dev.larder.protocol.sys;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class SpareFilesTest {
  @TempDir Path directory;

  @Test
  void aDeletedFileComesBackEmptyUnderTheNextName() {
    SpareFiles spares = new SpareFiles(directory, 1);
    long inode = write(spares, "a", "first");
    write(spares, "b", "second");
    spares.delete(directory.resolve("a"));
    spares.delete(directory.resolve("b"));
    spares.delete(directory.resolve("never made"));
    assertThat(Disk.list(directory)).containsExactly("spare0.partial");

    assertThat(write(spares, "c", "3")).isEqualTo(inode);
    assertThat(directory.resolve("c")).hasContent("3");
    assertThat(Disk.list(directory)).containsExactly("c");
  }

  @Test
  void aFileThatExistsIsNotReplaced() {
    SpareFiles spares = new SpareFiles(directory, 1);
    write(spares, "a", "first");
    write(spares, "b", "second");
    spares.delete(directory.resolve("a"));
    write(spares, "b", "S");
    assertThat(directory.resolve("b")).hasContent("Second");
  }

  private long write(SpareFiles spares, String name, String text) {
    try (Fd fd = spares.open(directory.resolve(name))) {
      fd.write(0, text.getBytes(UTF_8));
      return fd.stat().inode();
    }
  }
}
