package dev.larder.proxy.files.inode;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Test;

class DeferralGrantsTest {
  private final DeferralGrants delegations = new DeferralGrants();

  @Test
  void aRecallThatOvertakesTheGrantCancelsIt() {
    delegations.recall(1, 20);
    delegations.grant(1, 10);
    assertThat(delegations.sequenceOf(1)).isZero();
    delegations.grant(1, 30);
    delegations.recall(2, 40);
    assertThat(delegations.sequenceOf(1)).isEqualTo(30);
  }

  @Test
  void theOneUsedLongestAgoIsForgotten() {
    for (long directory = 1; directory <= DeferralGrants.MOST; directory++) {
      delegations.grant(directory, 10);
    }
    delegations.sequenceOf(1);
    delegations.grant(DeferralGrants.MOST + 1, 10);
    assertThat(delegations.sequenceOf(1)).isEqualTo(10);
    assertThat(delegations.sequenceOf(2)).isZero();
  }
}
