package dev.larder.proxy.files.ahead;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.Random;
import org.junit.jupiter.api.Test;

class WindowTest {
  private static final long LIMIT = 10_000;

  private final Window window = new Window(100, 10, 50, 1000);

  private long spendAll() {
    long spent = 0;
    for (long room = window.room(LIMIT); room > 0; room = window.room(LIMIT)) {
      window.spend(room);
      spent += room;
    }
    return spent;
  }

  @Test
  void neverFetchesMoreThanUseHasEarned() {
    Random random = new Random(1);
    long earned = 100;
    long spent = spendAll();
    for (int use = 0; use < 1000; use++) {
      int size = random.nextInt(200);
      window.used(size, random.nextBoolean(), LIMIT);
      earned += 3 * size + 10;
      spent += spendAll();
      assertThat(spent).isLessThanOrEqualTo(earned);
    }
    assertThat(spent).isGreaterThan(earned / 2);
  }

  @Test
  void growsToTheLimitWhileItIsUsedAndStaysThere() {
    long ahead = spendAll();
    for (int use = 0; use < 1000; use++) {
      window.used(50, true, LIMIT);
      ahead += spendAll() - 50;
      assertThat(ahead).isBetween(0L, LIMIT);
    }
    assertThat(ahead).isGreaterThanOrEqualTo(LIMIT - 1000);
  }

  @Test
  void aMissOpensAFullWindowForOneBatch() {
    window.used(LIMIT, true, LIMIT);
    spendAll();
    window.used(400, false, LIMIT);
    assertThat(spendAll()).isEqualTo(1000);
  }

  @Test
  void withoutRoomInTheCacheNothingIsFetched() {
    assertThat(window.room(0)).isZero();
  }
}
