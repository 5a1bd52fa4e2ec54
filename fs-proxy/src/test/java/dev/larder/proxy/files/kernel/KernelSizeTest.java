package dev.larder.proxy.files.kernel;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;

class KernelSizeTest {
  private final KernelSize size = new KernelSize(10);

  @Test
  void writesThroughTheNodeLeaveNoDoubt() {
    size.reached(4, 10);
    size.reached(15, 15);

    assertThat(LongStream.range(0, 20).filter(size::mayBe)).containsExactly(15L);
  }

  @Test
  void aChangeElsewhereKeepsEverySizeThatTheKernelCouldHaveReached() {
    size.mayBecome(18);
    size.reached(12, 18);

    assertThat(LongStream.range(0, 20).filter(size::mayBe)).containsExactly(10L, 12L, 18L);
  }

  @Test
  void aTruncationEndsTheDoubt() {
    size.mayBecome(18);
    size.is(3);

    assertThat(LongStream.range(0, 20).filter(size::mayBe)).containsExactly(3L);
  }

  @Test
  void afterManyChangesAnyOffsetIsAnAppend() {
    LongStream.range(100, 200).forEach(size::mayBecome);

    assertThat(size.mayBe(150)).isTrue();
    assertThat(size.mayBe(7)).isTrue();
  }
}
