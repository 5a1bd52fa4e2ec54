package dev.larder.server.lease;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Held;
import dev.larder.protocol.Name;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class EchoesTest {
  @Test
  void onlyAnUnannouncedNameThatIsAsItWasLeftIsAnEcho(@TempDir Path directory) throws IOException {
    Echoes echoes = new Echoes();
    Name name = Name.of("f");
    try (Export export = new Export(directory);
        Item root = export.root()) {
      assertThat(echoes.isEcho(root, name)).isFalse();
      echoes.expect(this, root, name);
      assertThat(echoes.isEcho(root, name)).isTrue();

      Files.writeString(directory.resolve("f"), "made directly");
      assertThat(echoes.isEcho(root, name)).isFalse();

      echoes.expect(this, root, name);
      echoes.describe(this).close();
      assertThat(echoes.isEcho(root, name)).isFalse();
    }
  }

  @Test
  void aRemovalIsReportedByItsOwnerFirst(@TempDir Path directory) throws Exception {
    Echoes echoes = new Echoes();
    Name name = Name.of("d");
    try (Export export = new Export(directory);
        Item root = export.root()) {
      Files.createDirectory(directory.resolve("d"));
      echoes.expectAbsent(this, root, name);
      assertThat(echoes.isReliedOn(this)).isFalse();
      assertThat(echoes.isEcho(root, name)).isFalse();
      Files.delete(directory.resolve("d"));
      assertThat(echoes.isExpected(root.id(), name, 0)).isTrue();

      CompletableFuture<Boolean> leftToOwner;
      try (Held describing = echoes.describe(this)) {
        assertThat(echoes.isReliedOn(this)).isTrue();
        leftToOwner = CompletableFuture.supplyAsync(() -> echoes.isExpected(root.id(), name, 0));
        assertThat(leftToOwner).failsWithin(Duration.ofMillis(100));
      }
      assertThat(leftToOwner.get()).isFalse();
    }
  }
}
