package dev.larder.cli.caches;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class KeptFilesTest {
  @Test
  void aRecoveredNameFitsAndIsCutBetweenCharacters() {
    assertThat(KeptFiles.recoveredName("notes", "7")).isEqualTo("notes.recovered-7");
    String wide = Character.toString(0x1F600);
    assertThat(KeptFiles.recoveredName(wide.repeat(63), "7"))
        .isEqualTo(wide.repeat(60) + ".recovered-7");
  }

  @Test
  void aMoveThatFailsHalfwayLeavesTheDatabaseWithItsJournal(@TempDir Path directory)
      throws IOException {
    Map<Path, Path> targets = new LinkedHashMap<>();
    for (String name : List.of("db-wal", "db")) {
      targets.put(
          Files.writeString(directory.resolve(name), name), directory.resolve("new " + name));
    }
    Path inTheWay = Files.writeString(directory.resolve("new db"), "other");
    assertThatThrownBy(() -> KeptFiles.moveByCopying(targets)).isInstanceOf(IOException.class);
    assertThat(directory.toFile().list()).containsExactlyInAnyOrder("db", "db-wal", "new db");

    Files.delete(inTheWay);
    KeptFiles.moveByCopying(targets);
    assertThat(directory.toFile().list()).containsExactlyInAnyOrder("new db", "new db-wal");
    assertThat(directory.resolve("new db")).hasContent("db");
  }
}
