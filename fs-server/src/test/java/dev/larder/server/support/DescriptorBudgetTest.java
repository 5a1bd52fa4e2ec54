package dev.larder.server.support;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

class DescriptorBudgetTest {
  /** A budget of 960, of which 900 go to sessions that have many. */
  private final DescriptorBudget descriptors = new DescriptorBudget(1280);

  @Test
  void oneSessionCannotTakeAll() {
    Held most = descriptors.take(1, 900, Errno.EMFILE);
    assertThatThrownBy(() -> descriptors.take(1, 1, Errno.EMFILE)).isInstanceOf(FsException.class);
    descriptors.take(2, 60, Errno.EMFILE);
    assertThatThrownBy(() -> descriptors.take(3, 1, Errno.ENOLCK))
        .matches(e -> ((FsException) e).is(Errno.ENOLCK));
    most.close();
    descriptors.take(3, 900, Errno.EMFILE);
  }

  @Test
  void spareDescriptorsAreFreedOnlyAsNeeded() {
    Deque<Held> spare = new ArrayDeque<>();
    IntStream.range(0, 3)
        .forEach(session -> spare.add(descriptors.take(session, 320, Errno.EMFILE)));
    descriptors.whenShort(
        () -> {
          spare.remove().close();
          return true;
        });
    descriptors.take(9, 400, Errno.EMFILE);
    assertThat(spare).hasSize(1);
  }
}
