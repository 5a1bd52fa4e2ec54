package dev.larder.protocol;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.Random;
import org.junit.jupiter.api.Test;

class BlocksTest {
  @Test
  void onePlaceThatIsNotZeroMarksItsPageAndNoOther() {
    Random random = new Random(5);
    for (int turn = 0; turn < 500; turn++) {
      byte[] data = new byte[1 + random.nextInt(6 * Blocks.PAGE)];
      Ranges expected = new Ranges();
      for (int marks = random.nextInt(5); marks > 0; marks--) {
        int place = random.nextInt(data.length);
        int page = place / Blocks.PAGE * Blocks.PAGE;
        data[random.nextBoolean() ? place : page] = 1;
        expected.add(page, Math.min(data.length, page + Blocks.PAGE));
      }
      assertThat(Blocks.nonZeroPages(data)).as("turn %d", turn).isEqualTo(expected);
    }
  }
}
