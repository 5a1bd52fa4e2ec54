package dev.larder.server.export;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class SearchTest {
  @TempDir Path top;

  private final LastWalk walk = new LastWalk();
  private final List<Ref> files = new ArrayList<>();
  private Export export;

  @BeforeEach
  void makeFiles() throws IOException {
    Files.createDirectories(top.resolve("far/away"));
    export = new Export(top);
    for (int n = 0; n < 20; n++) {
      Files.createFile(top.resolve("f" + n));
      files.add(refOf("f" + n));
    }
  }

  @AfterEach
  void close() {
    export.close();
  }

  @Test
  void oneWalkShowsThatManyFilesAreGone() throws IOException {
    for (int n = 0; n < files.size(); n++) {
      Files.delete(top.resolve("f" + n));
    }
    assertThat(files).extracting(this::search).containsOnly("nowhere");
    assertThat(walk.walks()).isEqualTo(1);
  }

  @Test
  void twoWalksFindManyThatHaveMoved() throws IOException {
    for (int n = 0; n < files.size(); n++) {
      Files.move(top.resolve("f" + n), top.resolve("far/away/g" + n));
    }
    for (int n = 0; n < files.size(); n++) {
      assertThat(search(files.get(n))).isEqualTo("far/away/g" + n);
    }
    assertThat(walk.walks()).isEqualTo(2);
  }

  @Test
  void whatHasMovedSinceTheWalkIsStillFound() throws IOException {
    Ref directory = refOf("far/away");
    Files.delete(top.resolve("f0"));
    assertThat(search(files.get(0))).isEqualTo("nowhere");
    Files.move(top.resolve("f1"), top.resolve("far/away/g"));
    assertThat(search(files.get(1))).isEqualTo("far/away/g");
    Files.move(top.resolve("far"), top.resolve("near"));
    assertThat(search(directory)).isEqualTo("near/away");
  }

  private String search(Ref ref) {
    try (Item item = export.search(ref, walk)) {
      return item == null ? "nowhere" : item.path().toString();
    }
  }

  private Ref refOf(String path) {
    try (Item item = export.open(new Ref(0, RemotePath.of(path.getBytes(UTF_8))))) {
      return new Ref(item.id(), item.path());
    }
  }
}
