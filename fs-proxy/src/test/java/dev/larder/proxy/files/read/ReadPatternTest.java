package dev.larder.proxy.files.read;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Ranges;
import org.junit.jupiter.api.Test;

class ReadPatternTest {
  private static final long COUNT = 1000;

  private final ReadPattern pattern = new ReadPattern(COUNT);

  @Test
  void aHeaderAndScatteredReadsWantNothingMore() {
    for (long block : new long[] {0, 1, COUNT - 1, 500, 502, 17}) {
      pattern.note(block, block + 1);
    }
    assertThat(wanted(pattern)).isEqualTo(new Ranges());
  }

  @Test
  void whatTheKernelMakesOfSmallReadsOf64KiBWantsNothingMore() {
    read(0, 4);
    assertThat(wanted(pattern)).isEqualTo(new Ranges());
  }

  @Test
  void wideReadsThatMeetWantOnlyTheirOwnBlocks() {
    pattern.note(100, 109);
    pattern.note(109, 118);
    assertThat(wanted(pattern)).isEqualTo(Ranges.of(101, 109).add(110, 118));
  }

  @Test
  void readingOnFromTheStartWantsAllUntilASeek() {
    read(0, 16);
    assertThat(wanted(pattern)).isEqualTo(Ranges.of(0, COUNT));
    pattern.note(700, 701);
    assertThat(pattern.nextWanted(100)).isEqualTo(-1);
  }

  @Test
  void eachRunIsReadAheadOfInItsDirection() {
    for (int step = 0; step < 5; step++) {
      read(100 + step, 101 + step);
      read(600 - step, 601 - step);
    }
    assertThat(wanted(pattern)).isEqualTo(Ranges.of(104, 113).add(588, 597));
  }

  @Test
  void allIsWantedOfASmallFileAPinnedOneAndOneThatIsHalfRead() {
    assertThat(wanted(new ReadPattern(8))).isEqualTo(Ranges.of(0, 8));
    ReadPattern pinned = new ReadPattern(COUNT);
    pinned.wantWhole();
    assertThat(wanted(pinned)).isEqualTo(Ranges.of(0, COUNT));
    for (long block = 1; block < COUNT; block += 2) {
      assertThat(pattern.nextWanted(0)).isEqualTo(-1);
      read(block, block + 1);
    }
    assertThat(wanted(pattern)).isEqualTo(Ranges.of(0, COUNT));
  }

  private void read(long first, long end) {
    Ranges.of(first, end).forEachPiece(1, block -> pattern.note(block.start(), block.end()));
  }

  private static Ranges wanted(ReadPattern pattern) {
    Ranges blocks = new Ranges();
    for (long block = pattern.nextWanted(0); block >= 0; block = pattern.nextWanted(block + 1)) {
      blocks.add(block, block + 1);
    }
    return blocks;
  }
}
