package dev.larder.it.injvm;

import static dev.larder.protocol.sys.Posix.O_RDONLY;
import static dev.larder.protocol.sys.Posix.O_RDWR;
import static dev.larder.protocol.sys.Posix.O_WRONLY;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Errno;
import java.util.concurrent.Future;
import org.junit.jupiter.api.Test;

/** What a lease saves a mount, and what the mount loses when it lets the lease lapse. */
class LeaseTest extends TwoMounts {
  @Test
  void aMountThatRenewsKeepsItsCacheAndItsLocks() {
    a.write("f", "text");
    try (OpenFile holder = a.open("f", O_RDONLY);
        OpenFile rival = b.open("f", O_RDONLY)) {
      holder.lock();
      assertThat(a.read("f")).isEqualTo("text");
      long requests = a.requests();

      pass(3 * a.leaseTermMillis());

      assertThat(a.read("f")).isEqualTo("text");
      assertThat(a.requests()).isEqualTo(requests);
      assertFails(Errno.EAGAIN, rival::lockWithoutWaiting);
    }
  }

  @Test
  void aSilentMountHoldsAWriterUpForOneTermAndIsNotStaleAfterwards() throws Exception {
    b.write("f", "old");
    assertThat(a.read("f")).isEqualTo("old");
    a.network.silence();

    Future<?> write = inBackground(() -> b.write("f", "new"));
    await("a notice to the silent mount", a.network::hasDroppedFromServer);
    assertWaitsForOneTerm(write);

    a.network.restore();
    // A connection that was refused in this very millisecond would still count as an outage.
    clock.advance(1);
    assertThat(a.read("f")).isEqualTo("new");
  }

  @Test
  void aMountWithoutALeaseReadsWhatItHasCached() {
    b.write("f", "old");
    assertThat(a.read("f")).isEqualTo("old");
    a.network.refuse();
    passLeaseTerm();

    b.write("f", "new");

    assertThat(a.read("f")).isEqualTo("old");
  }

  @Test
  void aSilentMountsLockLapsesAndWhatItWroteUnderItIsNeverPublished() {
    a.write("data", "old data");
    a.write("journal", "old journal");
    OpenFile data = a.open("data", O_RDWR);
    data.lock();
    data.write("a's data");
    OpenFile journal = a.open("journal", O_WRONLY);
    journal.write("a's journal");

    try (OpenFile rival = b.open("data", O_RDWR)) {
      a.network.silence();
      pass(a.leaseTermMillis() / 2);
      assertFails(Errno.EAGAIN, rival::lockWithoutWaiting);
      pass(a.leaseTermMillis() / 2 + 1);
      rival.lock();
      rival.write("b's data");
    }
    a.network.restore();

    // This close may begin before the mount has reconnected and learned of the lapse.
    assertFails(Errno.EIO, journal::close);
    assertFails(Errno.EIO, () -> data.write("more"));
    assertFails(Errno.EIO, data::close);
    assertThat(exported("journal")).isEqualTo("old journal");
    assertThat(exported("data")).isEqualTo("b's data");
    assertThat(a.read("data")).isEqualTo("b's data");
    assertThat(a.keptNames()).containsExactlyInAnyOrder("data", "journal");
  }

  @Test
  void writesWithoutALockOutlastALapse() {
    a.write("f", "old");
    try (OpenFile writer = a.open("f", O_WRONLY)) {
      writer.write("new");
      a.network.silence();
      passLeaseTerm();
      a.network.restore();
    }

    assertThat(b.read("f")).isEqualTo("new");
  }
}
