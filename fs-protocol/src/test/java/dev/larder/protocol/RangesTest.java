package dev.larder.protocol;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;
import java.util.Random;
import org.junit.jupiter.api.Test;

class RangesTest {
  private static final int SPAN = 200;

  @Test
  void agreesWithABitSet() {
    Random random = new Random(1);
    Ranges ranges = new Ranges();
    BitSet model = new BitSet();
    for (int step = 0; step < 5000; step++) {
      int start = random.nextInt(SPAN);
      int end = start + random.nextInt(12);
      if (random.nextBoolean()) {
        ranges.add(start, end);
        model.set(start, end);
      } else {
        ranges.remove(start, end);
        model.clear(start, end);
      }
      int from = random.nextInt(SPAN);
      int to = from + random.nextInt(20);
      assertThat(ranges.total()).isEqualTo(model.cardinality());
      assertThat(ranges.contains(from)).isEqualTo(model.get(from));
      assertThat(ranges.next(from)).isEqualTo(model.nextSetBit(from));
      assertThat(ranges.nextGap(from)).isEqualTo(model.nextClearBit(from));
      assertThat(ranges.covers(from, to)).isEqualTo(model.nextClearBit(from) >= to);
      assertThat(ranges.within(from, to).total()).isEqualTo(model.get(from, to).cardinality());
    }
  }

  @Test
  void piecesCrossNoMultipleOfTheStep() {
    List<Ranges.Range> pieces = new ArrayList<>();
    Ranges.of(7, 21).forEachPiece(10, pieces::add);
    assertThat(pieces)
        .containsExactly(
            new Ranges.Range(7, 10), new Ranges.Range(10, 20), new Ranges.Range(20, 21));
  }
}
