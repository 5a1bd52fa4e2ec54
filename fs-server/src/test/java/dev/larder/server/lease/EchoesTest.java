package dev.larder.server.lease;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Name;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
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
      echoes.end(this);
      assertThat(echoes.isEcho(root, name)).isFalse();
    }
  }
}
