package dev.larder.proxy.files.writeback;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Test;

class GrantsTest {
  private long now = 1_000_000;
  private final Grants grants = new Grants(() -> now);

  @Test
  void aRecallEndsAGrantUntilALaterOne() {
    grants.grant(1, 10);
    assertThat(grants.use(1)).isEqualTo(10);
    grants.recall(1, 11);
    assertThat(grants.use(1)).isZero();
    grants.grant(1, 12);
    assertThat(grants.use(1)).isEqualTo(12);
  }

  @Test
  void aGrantThatItsRecallOvertookIsVoid() {
    grants.recall(1, 11);
    grants.grant(1, 10);

    assertThat(grants.use(1)).isZero();
  }

  @Test
  void thatHoldsWhenTheRecallHasBeenForgotten() {
    for (long directory = 1; directory < 10_000; directory++) {
      grants.recall(directory, 10 + directory);
    }
    grants.grant(1, 10);

    assertThat(grants.use(1)).isZero();
  }

  @Test
  void aDirectoryIsShunnedWhileItIsContended() {
    grants.recall(1, 1);
    assertThat(grants.isShunned(1)).isFalse();
    grants.recall(1, 2);
    assertThat(grants.isShunned(1)).isTrue();
    now += 2000;
    assertThat(grants.isShunned(1)).isFalse();
    grants.recall(1, 3);
    assertThat(grants.isShunned(1)).isTrue();
    now += 4000;
    grants.recall(1, 4);
    assertThat(grants.isShunned(1)).isFalse();
  }

  @Test
  void aDeniedDirectoryIsSoonAskedForAgain() {
    grants.denied(1);
    assertThat(grants.isShunned(1)).isTrue();
    now += 200;
    assertThat(grants.isShunned(1)).isFalse();
  }

  @Test
  void onlyIdleDirectoriesAreGivenUp() {
    grants.grant(1, 10);
    grants.grant(2, 10);
    now += 1000;
    grants.use(2);

    assertThat(grants.takeIdle()).containsExactly(1L);
    assertThat(grants.use(1)).isZero();
    assertThat(grants.use(2)).isEqualTo(10);
  }
}
