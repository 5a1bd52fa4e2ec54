package dev.larder.cli.control;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.SetupException;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class ControlSocketsTest {
  private final int uid = Mounts.uid();
  @TempDir Path base;

  @Test
  void makesAPrivateDirectoryAndFindsItAgain() throws IOException {
    List<Path> places = List.of(base.resolve("first"), base.resolve("second"));
    assertThat(ControlSockets.prepare(places, uid)).isEqualTo(places.get(0));
    assertThat(ControlSockets.prepare(places, uid)).isEqualTo(places.get(0));
    assertThat(PosixFilePermissions.toString(Files.getPosixFilePermissions(places.get(0))))
        .isEqualTo("rwx------");
    assertThat(ControlSockets.isPrivate(places.get(0), uid + 1)).isFalse();
  }

  @Test
  void passesOverALinkAndADirectoryThatOthersCanEnter() throws IOException {
    Path good = ControlSockets.prepare(List.of(base.resolve("good")), uid);
    Path link = Files.createSymbolicLink(base.resolve("link"), good);
    Path open = Files.createDirectory(base.resolve("open"));
    Files.setPosixFilePermissions(open, PosixFilePermissions.fromString("rwx--x--x"));
    assertThat(ControlSockets.prepare(List.of(link, open, good), uid)).isEqualTo(good);
    assertThatThrownBy(() -> ControlSockets.prepare(List.of(link, open), uid))
        .isInstanceOf(SetupException.class)
        .hasMessageContaining("mode 700");
  }
}
