package dev.larder.proxy.cache;

import static java.nio.charset.StandardCharsets.US_ASCII;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.sys.Disk;
import java.nio.file.Path;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class NoteFilesTest {
  @TempDir Path root;
  private CacheDir directory;
  private NoteFiles notes;

  @BeforeEach
  void open() {
    directory = new CacheDir(root, 1);
    notes = new NoteFiles(directory);
  }

  @AfterEach
  void close() {
    notes.close();
    directory.close();
  }

  private static byte[] text(String text) {
    return text.getBytes(US_ASCII);
  }

  private long inodeOf(long copy) {
    return Disk.stat(directory.note(copy)).orElseThrow().inode();
  }

  @Test
  void oneFileServesNotesInTurnAndIsCountedBetweenThem() {
    notes.create(1, text("one"));
    long first = inodeOf(1);
    notes.delete(1);
    assertThat(directory.noteIds()).isEmpty();
    assertThat(notes.idleBytes()).isEqualTo(Blocks.PAGE);
    notes.create(2, text("two"));
    assertThat(inodeOf(2)).isEqualTo(first);
    assertThat(directory.note(2)).hasContent("two");
    assertThat(notes.idleBytes()).isZero();
  }

  @Test
  void manyNotesAtOnceEachKeepTheirOwnText() {
    for (long copy = 1; copy <= 20; copy++) {
      notes.create(copy, text("first"));
    }
    for (long copy = 1; copy <= 20; copy++) {
      notes.write(copy, text("again " + copy));
    }
    notes.close();
    for (long copy = 1; copy <= 20; copy++) {
      assertThat(directory.note(copy)).hasContent("again " + copy);
    }
  }

  @Test
  void aWriteReachesANoteThatWasMadeDurable() {
    notes.create(1, text("one"));
    notes.writeDurably(1, text("two"));
    notes.write(1, text("six"));
    assertThat(directory.note(1)).hasContent("six");
    notes.delete(1);
    assertThat(directory.noteIds()).isEmpty();
  }

  @Test
  void aNoteIsWrittenAfterSomeoneHasDeletedTheIdleFile() {
    notes.create(1, text("one"));
    notes.delete(1);
    Disk.list(root).stream()
        .filter(name -> name.endsWith(Disk.PARTIAL))
        .forEach(name -> Disk.delete(root.resolve(name)));
    notes.create(2, text("two"));
    assertThat(directory.note(2)).hasContent("two");
  }
}
