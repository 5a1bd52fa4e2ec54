package dev.larder.protocol.sys;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Held;
import dev.larder.protocol.Name;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class SharedStatsTest {
  @Test
  void aLookStandsUntilTheThreadOpensReadsOrChangesAFile(@TempDir Path top) throws IOException {
    Path path = Files.createFile(top.resolve("f"));
    try (Fd directory = Fd.open(top, Posix.O_PATH);
        Fd log = Fd.open(top.resolve("log"), Posix.O_WRONLY | Posix.O_CREAT);
        Fd file = At.open(directory, Name.of("f"), Posix.O_RDWR, 0)) {
      try (Held scope = SharedStats.begin()) {
        assertThat(file.stat().size()).isZero();
        Files.write(path, new byte[1]);
        log.write(0, new byte[1]);
        assertThat(file.stat().size()).isZero();
        file.read(0, 1);
        assertThat(file.stat().size()).isEqualTo(1);
        file.write(0, new byte[2]);
        assertThat(file.stat().size()).isEqualTo(2);
        Files.write(path, new byte[3]);
        file.reopen(Posix.O_PATH).close();
        assertThat(file.stat().size()).isEqualTo(3);
        Inodes.chmod(file, 0604);
        assertThat(file.stat().mode() & 0777).isEqualTo(0604);
      }
      Files.write(path, new byte[4]);
      assertThat(file.stat().size()).isEqualTo(4);
    }
  }
}
