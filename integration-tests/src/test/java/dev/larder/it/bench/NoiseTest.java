package dev.larder.it.bench;

import static org.assertj.core.api.Assertions.assertThat;

import java.nio.ByteBuffer;
import org.junit.jupiter.api.Test;

class NoiseTest {
  @Test
  void readsAreTimedWithABufferThatStartsOnAPage() {
    ByteBuffer buffer = Noise.readBuffer();

    assertThat(buffer.alignmentOffset(0, 4096)).isZero();
    assertThat(buffer.capacity()).isEqualTo(Noise.MIB);
  }
}
