package dev.larder.proxy.files.ahead;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.proxy.metadata.Listed;
import org.junit.jupiter.api.Test;

class HabitsTest {
  private final Habits habits = new Habits();

  private void miss(long directory, boolean wasListed, String name, long id) {
    habits.note(directory, wasListed, new Listed(Name.of(name), id, Mode.FILE), false);
  }

  @Test
  void wantsTheKindsThatWereOpenedUntilThereAreMany() {
    miss(1, false, "a.h", 1);
    assertThat(habits.wants(Name.of("b.h"))).isTrue();
    assertThat(habits.wants(Name.of("b.o"))).isFalse();
    miss(1, false, "a.c", 2);
    miss(1, false, "Makefile", 3);
    miss(1, false, "a.md", 4);
    assertThat(habits.wants(Name.of("b.o"))).isTrue();
  }

  @Test
  void learnsTheOrderAndUnlearnsIt() {
    for (int step = 0; step < 5; step++) {
      miss(1, true, "f" + step, 100 - step);
    }
    assertThat(habits.order()).isEqualTo(Habits.Order.NAME);
    for (int step = 0; step < 6; step++) {
      miss(1, true, "e" + (9 - step), 200 + step);
    }
    assertThat(habits.order()).isEqualTo(Habits.Order.INODE);
  }

  @Test
  void picksStayInTheirDirectoryDespiteOneListedOne() {
    for (int step = 0; step < 5; step++) {
      miss(1, false, "f" + step, step);
    }
    miss(2, true, "g", 9);
    assertThat(habits.crossesDirectories()).isFalse();
  }

  @Test
  void oneFileFromEachOfManyDirectoriesCrossesThem() {
    for (int step = 0; step < 8; step++) {
      miss(step, false, "package.json", step);
    }
    assertThat(habits.crossesDirectories()).isTrue();
  }
}
