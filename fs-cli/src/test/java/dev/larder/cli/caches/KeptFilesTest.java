package dev.larder.cli.caches;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Test;

class KeptFilesTest {
  @Test
  void aRecoveredNameFitsAndIsCutBetweenCharacters() {
    assertThat(KeptFiles.recoveredName("notes", "7")).isEqualTo("notes.recovered-7");
    String wide = Character.toString(0x1F600);
    assertThat(KeptFiles.recoveredName(wide.repeat(63), "7"))
        .isEqualTo(wide.repeat(60) + ".recovered-7");
  }
}
