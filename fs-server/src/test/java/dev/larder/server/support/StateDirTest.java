package dev.larder.server.support;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class StateDirTest {
  @Test
  void aFailedStartLeavesTheDirectoryUnlocked(@TempDir Path directory) throws IOException {
    Path format = Files.writeString(directory.resolve("format"), "larder-state 99 1\n");
    assertThatThrownBy(() -> new StateDir(directory, false)).hasMessageContaining("newer Larder");
    Files.writeString(format, "larder-state 1 7\n");
    try (StateDir state = new StateDir(directory, false)) {
      assertThat(state.id()).isEqualTo(7);
    }
  }
}
