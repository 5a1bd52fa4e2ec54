package dev.larder.protocol.pipe;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.util.ArrayDeque;
import java.util.Deque;
import org.junit.jupiter.api.Test;

class SendWindowTest {
  /** What a sender that always has more achieves on a link, and how long its last bytes waited. */
  private record Outcome(long bytesPerMilli, long longestDelay) {}

  private record Report(long at, int bytes, long sentAt) {}

  private final SendWindow window = new SendWindow();
  private final Deque<Report> reports = new ArrayDeque<>();
  private long now;
  private double linkFreeAt;

  @Test
  void fillsAFastLinkWithALongRoundTrip() throws IOException {
    assertThat(run(12_500, 100, 10_000).bytesPerMilli).isGreaterThan(11_000);
  }

  @Test
  void keepsTheQueueOfASlowLinkFarBelowALease() throws IOException {
    Outcome slow = run(32, 50, 120_000);
    assertThat(slow.longestDelay).isLessThan(4000);
    assertThat(slow.bytesPerMilli).isGreaterThanOrEqualTo(30);
  }

  @Test
  void recoversWhenThePathGetsLonger() throws IOException {
    run(12_500, 1, 2000);
    run(12_500, 250, 20_000);
    assertThat(run(12_500, 250, 10_000).bytesPerMilli).isGreaterThan(10_000);
  }

  @Test
  void refusesAReportOfMoreThanWasSent() {
    window.sent(10, 0);
    assertThatThrownBy(() -> window.read(11, 1)).isInstanceOf(IOException.class);
  }

  private Outcome run(long bytesPerMilli, long roundTrip, long millis) throws IOException {
    long bytes = 0;
    long longest = 0;
    for (long end = now + millis; now < end; now++) {
      while (!reports.isEmpty() && reports.element().at <= now) {
        Report report = reports.remove();
        window.read(report.bytes, now);
        bytes += report.bytes;
        longest = Math.max(longest, now - report.sentAt);
      }
      while (window.room() >= SendWindow.SMALLEST / 2) {
        int count = Math.min(window.room(), Packet.DATA_BYTES);
        window.sent(count, now);
        linkFreeAt = Math.max(linkFreeAt, (double) now) + (double) count / bytesPerMilli;
        reports.add(new Report((long) linkFreeAt + roundTrip, count, now));
      }
    }
    return new Outcome(bytes / millis, longest);
  }
}
