package dev.larder.proxy.files.read;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.reuse.ContentFinder;
import org.junit.jupiter.api.Test;

class FindersTest {
  @Test
  void anIdleSearchIsDroppedAndABusyOneKept() {
    Finders finders = new Finders();
    ContentFinder idle = finders.of(-1, ContentFinder::new);
    ContentFinder busy = finders.of(-2, ContentFinder::new);
    for (int search = 0; search < Finders.MOST; search++) {
      finders.of(search, ContentFinder::new);
      assertThat(finders.of(-2, ContentFinder::new)).isSameAs(busy);
    }
    assertThat(finders.of(-1, ContentFinder::new)).isNotSameAs(idle);
  }
}
