package dev.larder.proxy.remote;

import static dev.larder.protocol.wire.Request.Lane.BULK;
import static dev.larder.protocol.wire.Request.Lane.DEMAND;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.wire.Request;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Future;
import org.junit.jupiter.api.Test;

class AllowanceTest {
  private static final long RATE = 1000;

  private final Allowance allowance = new Allowance(0);
  private final List<String> sent = new ArrayList<>();
  private long now;

  private Future<?> add(Request.Lane lane, long bytes, String name) {
    Future<?> reply = new CompletableFuture<>();
    allowance.add(lane, new Allowance.Transfer(bytes, 0, reply, () -> sent.add(name)));
    return reply;
  }

  private List<String> after(long millis, long rate) {
    now += millis;
    allowance.advance(now, rate);
    return sent;
  }

  @Test
  void aTransferGoesWhenItIsPaidForHoweverLongTheLinkWasIdle() {
    after(1_000_000, RATE);
    add(BULK, 2000, "first");
    add(BULK, 1000, "second");
    assertThat(after(1500, RATE)).isEmpty();
    assertThat(after(500, RATE)).containsExactly("first");
    assertThat(after(1000, RATE)).containsExactly("first", "second");
  }

  @Test
  void neitherQueueHoldsTheOtherUpAndTogetherTheyKeepTheRate() {
    add(BULK, 2000, "ahead");
    add(DEMAND, 500, "awaited");
    assertThat(after(1000, RATE)).containsExactly("awaited");
    assertThat(after(1250, RATE)).containsExactly("awaited");
    assertThat(after(250, RATE)).containsExactly("awaited", "ahead");
  }

  @Test
  void anAnswerThatWasLargerThanPaidForDelaysTheNext() {
    allowance.refund(DEMAND, -1000);
    add(DEMAND, 0, "open");
    assertThat(after(500, RATE)).isEmpty();
    assertThat(after(500, RATE)).containsExactly("open");
  }

  @Test
  void whatALostRequestHasPaidCountsForItsRetry() {
    Future<?> lost = add(BULK, 2000, "lost");
    after(1500, RATE);
    lost.cancel(false);
    after(0, RATE);
    add(BULK, 2000, "again");
    assertThat(after(499, RATE)).isEmpty();
    assertThat(after(2, RATE)).containsExactly("again");
  }

  @Test
  void aNewRateAppliesToWhatWaits() {
    add(BULK, 1_000_000, "first");
    add(BULK, 1_000_000, "second");
    assertThat(after(1000, 1000 * RATE)).containsExactly("first");
    assertThat(after(0, 0)).containsExactly("first", "second");
  }
}
