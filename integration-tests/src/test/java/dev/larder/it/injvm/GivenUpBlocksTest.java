package dev.larder.it.injvm;

import static dev.larder.protocol.sys.Posix.O_CREAT;
import static dev.larder.protocol.sys.Posix.O_RDONLY;
import static dev.larder.protocol.sys.Posix.O_RDWR;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Errno;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.stream.Stream;
import org.assertj.core.api.ThrowableAssert.ThrowingCallable;
import org.junit.jupiter.api.Test;

/** Unpublished work whose blocks leave the cache, for room or for a copy on the server. */
class GivenUpBlocksTest extends TwoMounts {
  private final byte[] written = randomBytes(1, MIB / 4);
  private final byte[] other = randomBytes(2, MIB);

  /** A file whose note is opened for each write, since others hold the files that stay open. */
  private static OpenFile create(JvmMount mount) {
    for (int i = 0; i < 4; i++) {
      mount.open("other" + i, O_RDWR | O_CREAT).write("x");
    }
    return mount.open("f", O_RDWR | O_CREAT);
  }

  /**
   * Stops the call where it first writes the note. The work is then as a kill would leave it, with
   * a note that calls it whole.
   */
  private void assertWholeUntilNoted(JvmMount mount, ThrowingCallable call) throws IOException {
    Path note;
    try (Stream<Path> files = Files.list(mount.cacheDir().resolve("work"))) {
      note =
          files
              .filter(file -> file.toString().endsWith(".note"))
              .max(Path::compareTo)
              .orElseThrow();
    }
    Files.delete(note);
    Files.createDirectory(note);

    assertFails(Errno.EISDIR, call);

    Files.delete(note);
    byte[] work = Files.readAllBytes(Path.of(note.toString().replaceFirst("[.]note$", "")));
    assertThat(Arrays.mismatch(work, written)).isIn(-1, written.length);
  }

  @Test
  void aCopyOnTheServerIsNotedBeforeItReplacesBlocks() throws IOException {
    b.write("source", other);
    OpenFile source = a.open("source", O_RDONLY);
    OpenFile target = create(a);
    target.write(written);
    assertWholeUntilNoted(a, () -> target.copyFrom(source, 0, other.length));
  }

  @Test
  void writtenBlocksAreNotedBeforeTheyMakeRoom() throws IOException {
    JvmMount small = mountWithCache(MIB);
    OpenFile file = create(small);
    file.write(written);
    assertWholeUntilNoted(small, () -> file.write(other));
  }

  @Test
  void publishedBlocksAreNotedBeforeTheyMakeRoom() throws IOException {
    JvmMount small = mountWithCache(MIB);
    OpenFile file = create(small);
    file.write(written);
    file.sync();
    file.write("more");
    assertWholeUntilNoted(small, () -> file.write(other));
  }

  @Test
  void earlierWritesDoNotShowThroughACopy() {
    b.write("source", other);
    try (OpenFile source = a.open("source", O_RDONLY);
        OpenFile target = a.open("f", O_RDWR | O_CREAT)) {
      target.write(written);
      assertThat(target.copyFrom(source, 0, other.length)).isEqualTo(other.length);
    }
    assertThat(export.resolve("f")).hasBinaryContent(other);
  }
}
