package dev.larder.server.export;

import static java.util.Objects.requireNonNull;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.RemotePath;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Long paths, of which the kernel walks several names in one call. */
class WalkTest {
  @Test
  void aDeepFileHasTheIdAndParentThatSingleStepsGiveIt(@TempDir Path top) throws IOException {
    Files.createFile(Files.createDirectories(top.resolve("a/b/c")).resolve("f"));
    try (Export export = new Export(top);
        Item parent = requireNonNull(export.at(path("a/b/c")));
        Item stepped = requireNonNull(export.child(parent, path("f").last()));
        Item walked = requireNonNull(export.at(path("a/b/c/f")))) {
      assertThat(walked.id()).isEqualTo(stepped.id());
      assertThat(walked.parent()).isEqualTo(parent.id());
      assertThat(walked.path()).isEqualTo(stepped.path());
    }
  }

  @Test
  void noSymlinkAndNoHiddenDirectoryIsPassedOnTheWay(@TempDir Path top) throws IOException {
    Files.createDirectories(top.resolve("a/b/c/d/e"));
    Files.createSymbolicLink(top.resolve("a/link"), Path.of("b"));
    Files.createDirectories(top.resolve("x/b/c/d"));
    try (Export export = new Export(top)) {
      assertThat(export.at(path("a/link/c/d"))).isNull();
      assertThat(export.at(path("a/link/c"))).isNull();
      export.hide(top.resolve("a/b"));
      assertThat(export.at(path("a/b/c/d/e"))).isNull();
      try (Item namesake = export.at(path("x/b/c/d"))) {
        assertThat(namesake).isNotNull();
      }
    }
  }

  private static RemotePath path(String text) {
    return RemotePath.of(text.getBytes(StandardCharsets.UTF_8));
  }
}
