package dev.larder.proxy.fuse;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.files.watch.StandIns;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class ReplayThreadTest {
  @Test
  void aFilesystemThatHasTakenTheMountsPlaceAndDeviceNumberIsNotEntered(@TempDir Path point)
      throws IOException {
    try (Fd directory = Fd.open(point, Posix.O_PATH)) {
      ReplayThread replays = new ReplayThread(point, directory.stat()::filesystem);
      Path onlyOnTheMount = Files.createDirectory(point.resolve(StandIns.HIDDEN.toString()));
      int root = replays.openRoot();
      assertThat(root).isNotNegative();
      replays.close(root);
      Files.delete(onlyOnTheMount);
      assertThat(replays.openRoot()).isNegative();
    }
  }
}
