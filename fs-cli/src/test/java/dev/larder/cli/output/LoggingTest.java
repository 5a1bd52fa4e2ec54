package dev.larder.cli.output;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.logging.Level;
import java.util.logging.LogRecord;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class LoggingTest {
  @Test
  void theFileIsBoundedPrivateAndKeepsTheNewestLines(@TempDir Path directory) throws IOException {
    Path file = directory.resolve("logs/mount.log");
    for (int run = 0; run < 3; run++) {
      try (LogFile log = new LogFile(file, 100)) {
        for (int line = 0; line < 25; line++) {
          log.append("run " + run + " line " + line + "\n");
        }
      }
    }
    assertThat(Files.readString(file)).endsWith("run 2 line 24\n");
    try (var files = Files.list(file.getParent())) {
      assertThat(files)
          .hasSize(2)
          .allSatisfy(
              each -> {
                assertThat(Files.size(each)).isBetween(1L, 100L);
                assertThat(PosixFilePermissions.toString(Files.getPosixFilePermissions(each)))
                    .isEqualTo("rw-------");
              });
    }
  }

  @Test
  void aNameCannotForgeALineOrSteerTheTerminal() {
    LogRecord event = new LogRecord(Level.WARNING, "no file a\nERROR b\033[2J");
    event.setThrown(new IOException("c\nd"));
    assertThat(Logging.format(event, false))
        .endsWith(" WARN  no file a\\x0aERROR b\\x1b[2J: java.io.IOException: c\\x0ad\n")
        .hasLineCount(1);
    assertThat(Logging.format(event, true).lines().skip(1))
        .isNotEmpty()
        .allMatch(line -> line.startsWith("    "));
  }
}
