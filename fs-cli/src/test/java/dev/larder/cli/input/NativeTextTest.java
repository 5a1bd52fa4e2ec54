package dev.larder.cli.input;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Random;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class NativeTextTest {
  @Test
  void anyBytesSurviveAsText() {
    Random random = new Random(1);
    for (int round = 0; round < 5000; round++) {
      byte[] bytes = new byte[random.nextInt(12)];
      random.nextBytes(bytes);
      assertThat(NativeText.bytes(NativeText.decode(bytes))).isEqualTo(bytes);
    }
  }

  @Test
  void validTextStaysReadable() {
    // The low half of this pair lies in the range that stands for stray bytes.
    String text = "caf\u00e9 " + Character.toString(0x1F4A9);
    assertThat(NativeText.decode(text.getBytes(UTF_8))).isEqualTo(text);
    assertThat(NativeText.isUtf8(text)).isTrue();
  }

  @Test
  void strayBytesSurviveAsAPath(@TempDir Path directory) throws IOException {
    String text = directory + "/" + NativeText.decode(new byte[] {'a', '+', '%', ' ', (byte) 0xE9});
    Files.createDirectory(NativeText.path(text));
    assertThat(NativeText.isUtf8(text)).isFalse();
    try (var listing = Files.list(directory)) {
      assertThat(listing.map(NativeText::text)).containsExactly(text);
    }
  }
}
