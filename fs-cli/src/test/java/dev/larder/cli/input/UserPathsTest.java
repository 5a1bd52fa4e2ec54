package dev.larder.cli.input;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class UserPathsTest {
  @TempDir Path directory;

  @Test
  void resolvesLinksBeforeDotsAndKeepsWhatDoesNotExist() throws IOException {
    Path deep = Files.createDirectories(directory.resolve("a/b")).toRealPath();
    Files.createSymbolicLink(directory.resolve("relative"), Path.of("a/b"));
    Files.createSymbolicLink(directory.resolve("absolute"), directory.resolve("relative"));
    assertThat(UserPaths.resolved(directory.resolve("absolute/../b/./new/file")))
        .isEqualTo(deep.resolve("new/file"));
  }

  @Test
  void resolvesALinkThatEndsInASlash() throws IOException, InterruptedException {
    Path real = Files.createDirectory(directory.resolve("real")).toRealPath();
    new ProcessBuilder("ln", "-s", ".//real/", "link")
        .directory(directory.toFile())
        .start()
        .waitFor();
    assertThat(UserPaths.resolved(directory.resolve("link"))).isEqualTo(real);
  }

  @Test
  void aLoopOfLinksEnds() throws IOException {
    Path loop = Files.createSymbolicLink(directory.toRealPath().resolve("loop"), Path.of("loop"));
    assertThat(UserPaths.resolved(loop)).isEqualTo(loop);
  }

  @Test
  void leavesUntouchablePathsUnread() throws IOException {
    Path link = Files.createSymbolicLink(directory.toRealPath().resolve("link"), Path.of("."));
    assertThat(UserPaths.resolved(link, link::equals)).isEqualTo(link);
  }

  @Test
  void expandsHomeAndRefusesAnEmptyPath() {
    assertThat(UserPaths.absolute("~/key")).isEqualTo(UserPaths.home().resolve("key"));
    assertThat(UserPaths.absolute("~key")).isEqualTo(UserPaths.workingDirectory().resolve("~key"));
    assertThatThrownBy(() -> UserPaths.absolute("")).hasMessageContaining("empty");
  }

  @Test
  void keepsTheOnlyPathToAPipe() throws IOException {
    Process cat = new ProcessBuilder("cat").start();
    Path output = Path.of("/proc/" + cat.pid() + "/fd/1");
    assertThat(UserPaths.resolved(output)).isEqualTo(output);
    cat.destroy();
  }
}
