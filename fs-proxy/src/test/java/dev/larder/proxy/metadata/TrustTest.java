package dev.larder.proxy.metadata;

import static org.assertj.core.api.Assertions.assertThat;

import java.time.Duration;
import org.junit.jupiter.api.Test;

class TrustTest {
  private final Trust trust = new Trust(Duration.ofSeconds(5));

  @Test
  void aFactLastsFromItsOwnArrival() {
    trust.arrived(10, 1000);
    trust.arrived(20, 4000);
    assertThat(trust.millisLeft(10, 4000)).isEqualTo(2000);
    assertThat(trust.millisLeft(20, 4000)).isEqualTo(5000);
    trust.arrived(30, 6000);
    assertThat(trust.millisLeft(10, 6000)).isZero();
    assertThat(trust.millisLeft(20, 6000)).isEqualTo(3000);
  }

  @Test
  void aFactThatWasOvertakenIsNoYoungerThanTheOneThatOvertookIt() {
    trust.arrived(20, 1000);
    trust.arrived(10, 3000);
    assertThat(trust.millisLeft(10, 3000)).isEqualTo(3000);
  }

  @Test
  void aSteadyStreamOfFactsRenewsNoOldOne() {
    for (long time = 0; time <= 5000; time++) {
      trust.arrived(time + 1, time);
    }
    assertThat(trust.millisLeft(1, 5000)).isZero();
  }

  @Test
  void savedFactsAndDoubtedOnesAreNotTrusted() {
    trust.arrived(10, 0);
    assertThat(trust.millisLeft(0, 0)).isZero();
    trust.endAt(10);
    assertThat(trust.millisLeft(10, 0)).isZero();
  }
}
