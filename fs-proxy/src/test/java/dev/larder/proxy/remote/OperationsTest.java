package dev.larder.proxy.remote;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.wire.Request;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

class OperationsTest {
  private static final long SESSION = 5;

  private final Operations operations = new Operations(SESSION);

  private static long slotOf(Request.Op op) {
    return op.number() % Limits.OPERATION_SLOTS;
  }

  @Test
  void aSlotIsReusedOnlyAfterItsEndAndWithAHigherNumber() {
    Request.Op first = operations.begin();
    Request.Op second = operations.begin();
    assertThat(first.session()).isEqualTo(SESSION);
    assertThat(slotOf(second)).isNotEqualTo(slotOf(first));

    operations.end(first);
    Request.Op third = operations.begin();

    assertThat(slotOf(third)).isEqualTo(slotOf(first));
    assertThat(third.number()).isGreaterThan(first.number());
  }

  @Test
  void withEverySlotTakenAMutationFailsUntilOneEnds() {
    List<Request.Op> all =
        Stream.generate(operations::begin).limit(Limits.OPERATION_SLOTS).toList();
    assertThat(all.stream().map(OperationsTest::slotOf)).doesNotHaveDuplicates();

    assertThatThrownBy(operations::begin)
        .isInstanceOfSatisfying(FsException.class, e -> assertThat(e.errno()).isEqualTo(Errno.EIO));

    operations.end(all.get(100));
    assertThat(slotOf(operations.begin())).isEqualTo(slotOf(all.get(100)));
  }

  @Test
  void theyAreSettledOnlyWhenAllHaveEnded() {
    Request.Op first = operations.begin();
    Request.Op second = operations.begin();

    operations.end(second);
    assertThat(operations.areSettled()).isFalse();

    operations.end(first);
    assertThat(operations.areSettled()).isTrue();
  }

  @Test
  void endingAMutationOfAnEarlierProcessFreesNoSlot() {
    Request.Op ours = operations.begin();

    operations.end(new Request.Op(SESSION + 1, ours.number()));

    assertThat(slotOf(operations.begin())).isNotEqualTo(slotOf(ours));
  }
}
